//! The event loop, stored state, verdict files and the control socket.

pub mod config;
