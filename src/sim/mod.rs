//! A virtual-time medium, channel models and attackers, driving the real state machines.
