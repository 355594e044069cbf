//! A progress bar, for work that lasts over a second on a terminal.

use std::io::IsTerminal;
use std::sync::Mutex;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use mlefit::Progress;

const PATIENCE: Duration = Duration::from_secs(1);

/// `None` where standard error is no terminal.
pub struct Bar(Option<ProgressBar>);

/// A bar while the total is known and not yet reached, and otherwise a spinner.
fn style(has_total: bool) -> ProgressStyle {
    let template = if has_total { "{msg} [{bar:30}] {percent}% {elapsed}" } else { "{spinner} {msg} {elapsed}" };
    ProgressStyle::with_template(template)
        .map_or_else(|_| ProgressStyle::default_spinner(), |style| style.progress_chars("=> "))
}

impl Bar {
    pub fn new() -> Self {
        let bar = std::io::stderr()
            .is_terminal()
            .then(|| ProgressBar::hidden().with_style(style(false)).with_message("fitting"));
        if let Some(bar) = bar.clone() {
            std::thread::spawn(move || {
                std::thread::sleep(PATIENCE);
                if !bar.is_finished() {
                    bar.set_draw_target(ProgressDrawTarget::stderr());
                    bar.enable_steady_tick(Duration::from_millis(100));
                }
            });
        }
        Self(bar)
    }

    pub fn observer(&self) -> Option<impl Fn(Progress) + Send + Sync + 'static> {
        let bar = self.0.clone()?;
        let shown = Mutex::new(("", false));
        Some(move |progress: Progress| {
            let total = progress.total.filter(|&total| progress.done < total);
            let state =
                (if progress.total.is_some() && total.is_none() { "fitting" } else { progress.stage }, total.is_some());
            if shown.lock().is_ok_and(|mut shown| std::mem::replace(&mut *shown, state) != state) {
                bar.set_style(style(state.1));
                bar.set_message(state.0);
                bar.set_length(total.unwrap_or(0));
            }
            bar.set_position(progress.done);
        })
    }

    pub fn clear(&self) {
        self.0.iter().filter(|bar| !bar.is_finished()).for_each(ProgressBar::finish_and_clear);
    }
}
