//! One self-contained HTML page for a round or a trial.
//!
//! Charts are inline SVG. A page has no scripts, and its content security policy forbids them and
//! every request, so a label that somehow got past [`html::text`] could still do nothing.

mod bands;
mod chart;
mod heat_map;
mod html;
mod round;
mod signalprints;
mod trial;
mod words;

pub use round::round;
pub use trial::trial;
