//! `flowsieve web`: the console for captures or a stored folder.

use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use super::signals::stop_flag;
use crate::archive::{Archive, ArchiveArgs, IncidentSearch, LoadRequest};
use crate::error::{Error, Result};
use crate::query::{QueryService, When};
use crate::report::status::Status;
use crate::sample::{History, SharedHistory};
use crate::serve::Hub;
use crate::serve::http::{HttpArgs, HttpServer};
use crate::text::human::printable;

#[derive(Debug, clap::Args)]
#[command(mut_arg("from", |from| from.required(true)), mut_arg("http", |http| http.default_value("127.0.0.1:9464")))]
pub struct Args {
    #[command(flatten)]
    archive: ArchiveArgs,
    #[command(flatten)]
    http: HttpArgs,
}

pub fn execute(args: &Args) -> Result<()> {
    let (stop, files) = (stop_flag()?, args.archive.repeatable(args.archive.from.clone()));
    let (archive, queries) = (
        Archive::open(&files, &When::default(), stop.clone())?,
        Arc::new(QueryService::recorded()),
    );
    queries.set_names(archive.names.clone());
    let probe = Vec::from_iter(archive.inputs()).join(", ");
    let status =
        Status { probe, version: env!("CARGO_PKG_VERSION").to_owned(), ..Status::default() };
    let mut search = IncidentSearch::new(&files.from)?;
    search.search(&files, false, &stop)?;
    // The sample has a warning of a file that breaks off, and what came before is still of use.
    let loaded = archive.load(LoadRequest::default(), &mut |loaded| {
        search.search_loaded(&archive, &loaded)?;
        queries.open(
            SharedHistory::new(archive.budget, History::of(archive.budget, loaded.snapshot)).into(),
        );
        Ok(())
    });
    if queries.status().is_none() || stop.load(Ordering::Relaxed) {
        return loaded;
    }
    let (incidents, warnings) = search.finish();
    warnings.texts().iter().for_each(|it| tracing::warn!("{}", printable(it)));
    let hub = Hub::new(status, 0).with(queries, None);
    hub.show_incidents(Some(incidents));
    let server = HttpServer::serve(&args.http, hub.into(), None)?;
    let url = server.ok_or_else(|| Error::Usage("give --http an address".into()))?.url;
    writeln!(std::io::stdout(), "The console is on {url}/").map_err(Error::output)?;
    while !stop.load(Ordering::Relaxed) {
        std::thread::sleep(Duration::from_millis(50));
    }
    Ok(())
}
