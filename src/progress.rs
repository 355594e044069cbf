//! Word of how far long work has come.

use std::sync::Arc;

/// How far a stage of the work has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// What is being done, in a word or two.
    pub stage: &'static str,
    /// Bytes, resamples or groups finished.
    pub done: u64,
    /// How many there are in all, if that is known.
    pub total: Option<u64>,
}

#[derive(Clone, Default)]
pub(crate) struct Observer(Option<Arc<dyn Fn(Progress) + Send + Sync>>);

impl Observer {
    pub fn new(observer: impl Fn(Progress) + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(observer)))
    }

    pub fn tell(&self, stage: &'static str, done: u64, total: Option<u64>) {
        crate::supervision::checkpoint();
        if let Some(observer) = &self.0 {
            observer(Progress { stage, done, total });
        }
    }

    /// Runs `count` numbered pieces of work in parallel, and returns their results in order.
    pub fn map<T: Send>(&self, stage: &'static str, count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
        let done = std::sync::atomic::AtomicU64::new(0);
        let piece = |index| {
            let result = work(index);
            if self.0.is_some() {
                self.tell(stage, done.fetch_add(1, std::sync::atomic::Ordering::Relaxed) + 1, Some(count as u64));
            }
            result
        };
        crate::numeric::parallel::map(count, piece)
    }
}

impl std::fmt::Debug for Observer {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("Observer")
    }
}
