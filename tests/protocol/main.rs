//! The protocol's guarantees, on virtual time.

mod havoc;
mod hostile_initiator;
mod hostile_participant;
mod layout;
mod loss;
mod properties;
mod rig;
mod rounds;
mod simulate;
