//! How a long job tells its caller how far it is.

/// Told how a long job is going.
pub trait Progress: Sync {
    /// A stage of `steps` steps begins.
    fn start(&self, _stage: &'static str, _steps: usize) {}
    /// One step is done.
    fn step(&self) {}
}
