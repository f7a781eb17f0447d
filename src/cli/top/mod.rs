//! `flowsieve top`: a live view of a running probe.
//!
//! Threads in `feed` follow the socket, `model` keeps what they bring and what the keys chose, and
//! `screen` draws that.

mod feed;
mod flows;
mod keys;
mod model;
mod panels;
mod screen;

#[cfg(test)]
mod tests;

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, Event};

use super::signals::interrupt_flag;
use crate::error::{Error, Result};
use feed::News;
use model::Model;

/// How long to wait for a key before looking for news, which also caps the redraws.
const TICK: Duration = Duration::from_millis(100);
/// A probe that gives no status for this long is shown as silent.
const SILENCE: Duration = Duration::from_secs(3);

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The probe's socket [default: that of `run`]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
    /// Start with the meter of this name [default: the first]
    #[arg(long, value_name = "NAME")]
    meter: Option<String>,
    /// Start with only the flows that hold all of these words
    #[arg(long, value_name = "WORDS")]
    filter: Option<String>,
}

pub fn execute(args: &Args) -> Result<()> {
    if !io::stdout().is_terminal() {
        return Err(Error::Usage(
            "top needs a terminal; for a pipe or a file, use `flowsieve report --follow`".into(),
        ));
    }
    let failed = |error: io::Error| Error::Failed(format!("cannot use the terminal: {error}"));
    let (stop, news) = (interrupt_flag()?, feed::start(args.socket.as_ref()));
    let filter = args.filter.clone().unwrap_or_default();
    let mut model = Model { meter: args.meter.clone(), filter, ..Model::default() };
    let mut terminal = ratatui::try_init().map_err(failed)?;
    let watched = watch(&mut terminal, &mut model, &news, &stop);
    let restored = terminal.show_cursor().and(ratatui::try_restore());
    watched.and(restored).map_err(failed)
}

fn watch(
    terminal: &mut DefaultTerminal,
    model: &mut Model,
    news: &Receiver<News>,
    stop: &AtomicBool,
) -> io::Result<()> {
    let (mut heard, mut has_changed) = (Instant::now(), true);
    while !model.has_quit && !stop.load(Ordering::Relaxed) {
        for item in news.try_iter().take(feed::QUEUE) {
            (heard, has_changed) = (Instant::now(), true);
            model.take(item);
        }
        if heard.elapsed() > SILENCE {
            (heard, has_changed) = (Instant::now(), true);
            model.take(News::Trouble("the probe does not answer".to_owned()));
        }
        if std::mem::take(&mut has_changed) {
            terminal.draw(|frame| screen::draw(frame, model))?;
        }
        if event::poll(TICK)? {
            if let Event::Key(key) = event::read()? {
                keys::press(model, key);
            }
            has_changed = true;
        }
    }
    Ok(())
}
