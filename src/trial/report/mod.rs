//! One self-contained HTML page for a round, a node, a site or a trial.
//!
//! Charts are inline SVG. A page has no scripts, and its content security policy forbids them and
//! every request, so a label that somehow got past [`html::text`] could still do nothing.

mod bands;
mod chart;
mod decisions;
mod heat_map;
mod html;
mod node;
mod round;
mod signalprints;
mod site;
mod trial;
mod words;

pub use node::node;
pub use round::round;
pub use site::site;
pub use trial::trial;
