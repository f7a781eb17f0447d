//! The destinations that take one post for each notice: any webhook, and Slack's.

use std::sync::Arc;

use super::page::Stage;
use super::{Notice, PagerServer};
use crate::export::{Failure, Sink};

/// The pages that one message to Slack spells out.
const MOST_SHOWN: usize = 8;

/// A server, and the function that writes a notice as the body of a post to it.
pub struct Webhook(pub PagerServer, pub fn(&Notice) -> String);

impl Sink<Notice> for Webhook {
    fn deliver(&mut self, notices: &[Arc<Notice>]) -> Result<(), Failure> {
        notices
            .iter()
            .filter(|it| it.has_news())
            .try_for_each(|notice| self.0.post(&self.1(notice)))
    }
}

/// Slack's message. It is plain text, so that no name becomes a link or a mention.
pub fn for_slack(notice: &Notice) -> String {
    let (mut lines, mut pages) =
        (Vec::new(), notice.pages().filter(|it| it.stage != Stage::Resumed));
    for page in pages.by_ref().take(MOST_SHOWN) {
        let stage = match page.stage {
            Stage::Firing | Stage::Resumed => "FIRING",
            Stage::Changed => "CHANGED",
            Stage::Cleared | Stage::Withdrawn => "CLEARED",
        };
        lines.push(format!("{stage} {}", page.summary));
        let details = Vec::from_iter(page.details.into_iter().filter(|it| !lines.contains(it)));
        lines.extend(details);
    }
    lines.extend(
        Some(pages.count()).filter(|&more| more > 0).map(|more| format!("and {more} more")),
    );
    let text = lines.join("\n").replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    serde_json::json!({"text": text, "mrkdwn": false, "unfurl_links": false}).to_string()
}
