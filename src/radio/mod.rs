//! Bytes and RSSI to and from an interface or a capture file. Knows nothing of rounds.
