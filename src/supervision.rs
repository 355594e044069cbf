//! Work that can be stopped, on threads of its own.

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use crate::message::{Error, Result};

const POLL: Duration = Duration::from_millis(50);

type Watch = Box<dyn FnMut() -> bool>;

thread_local! {
    static IS_ALONE: Cell<bool> = const { Cell::new(false) };
    /// Says whether this thread's work is to stop.
    static WATCH: RefCell<Option<Watch>> = const { RefCell::new(None) };
}

/// What stopped work unwinds with.
struct Stopped;

/// Whether this thread is to use no others.
pub(crate) fn is_alone() -> bool {
    IS_ALONE.get()
}

/// For a thread that is already one of several at the same work.
pub(crate) fn work_alone() {
    IS_ALONE.set(true);
}

/// Does `work` on this thread alone.
pub(crate) fn alone<T>(work: impl FnOnce() -> T) -> T {
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            IS_ALONE.set(self.0);
        }
    }
    let _restore = Restore(IS_ALONE.replace(true));
    work()
}

/// Unwinds if the work is to stop. Every long loop passes one of these.
pub(crate) fn checkpoint() {
    // It is taken out meanwhile, because a watch may itself start a fit.
    let Some(mut watch) = WATCH.take() else { return };
    let should_stop = watch();
    WATCH.set(Some(watch));
    if should_stop {
        resume_unwind(Box::new(Stopped));
    }
}

/// Ends the work with an error, from inside an objective that has no way to return one.
pub(crate) fn abandon(error: Error) -> ! {
    resume_unwind(Box::new(error))
}

/// Runs work that may [`abandon`] itself.
pub(crate) fn attempt<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|cause| Err(*cause.downcast::<Error>().unwrap_or_else(|other| resume_unwind(other))))
}

/// Runs `work`, which may make any calls of this crate, and gives `None` if it was stopped.
///
/// `should_stop` is asked on the calling thread, twenty times a second. The work has `threads` of its own, or one for
/// each core if that is 0; with 1 it stays on the calling thread. No global pool is used, so a process can fork later.
///
/// ```
/// let fit = mlefit::supervised(1, || false, || mlefit::fit(mlefit::Family::Normal, &[1.0, 2.0, 4.0]));
/// assert!(fit.unwrap().is_ok());
/// ```
pub fn supervised<T: Send>(
    threads: usize,
    mut should_stop: impl FnMut() -> bool + 'static,
    work: impl FnOnce() -> T + Send,
) -> Option<T> {
    let is_stopped = Arc::new(AtomicBool::new(false));
    let pool = || {
        let shared = is_stopped.clone();
        let watch = move |_| {
            let shared = shared.clone();
            WATCH.set(Some(Box::new(move || shared.load(Ordering::Relaxed))));
        };
        rayon::ThreadPoolBuilder::new().num_threads(threads).start_handler(watch).build().ok()
    };
    let work = || catch_unwind(AssertUnwindSafe(work));
    let outcome = match (threads != 1).then(pool).flatten() {
        Some(pool) => pool.in_place_scope(|scope| {
            let (sender, receiver) = mpsc::channel();
            scope.spawn(move |_| _ = sender.send(work()));
            loop {
                match receiver.recv_timeout(POLL) {
                    Ok(outcome) => return outcome,
                    Err(_) => is_stopped.store(is_stopped.load(Ordering::Relaxed) || should_stop(), Ordering::Relaxed),
                }
            }
        }),
        None => {
            let (shared, mut asked) = (is_stopped.clone(), Instant::now());
            let watch = move || {
                if asked.elapsed() > POLL && !shared.load(Ordering::Relaxed) {
                    shared.store(should_stop(), Ordering::Relaxed);
                    asked = Instant::now();
                }
                shared.load(Ordering::Relaxed)
            };
            let before = (IS_ALONE.replace(true), WATCH.replace(Some(Box::new(watch))));
            let outcome = work();
            IS_ALONE.set(before.0);
            WATCH.set(before.1);
            outcome
        }
    };
    (!is_stopped.load(Ordering::Relaxed)).then(|| outcome.unwrap_or_else(|panic| resume_unwind(panic)))
}
