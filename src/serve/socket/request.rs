//! A client's line.

use serde::Serialize;
use serde_json::Value;

use crate::query::Parameters;
use crate::text::unknown;

/// The longest line, with its line break.
pub const LONGEST_REQUEST: usize = 4096;
const DEEPEST_NESTING: usize = 8;
const COMMANDS: &str = "latest get since subscribe rotate status query explain incidents reload";
const EXAMPLE: &str = r#"send one object to a line, such as {"cmd":"latest"}"#;

/// What a client can ask.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(tag = "cmd", rename_all = "lowercase")]
#[allow(missing_docs, reason = "docs/socket.md")]
pub enum Request {
    Latest,
    Get { epoch: u64 },
    Since { epoch: u64 },
    Subscribe { epoch: Option<u64> },
    Rotate,
    Status,
    Query(Parameters),
    Explain(Parameters),
    Incidents(Parameters),
    Reload,
}

impl Request {
    /// Parses a line. Fields of no meaning are ignored, so a client may tag its requests.
    pub fn parse(line: &[u8]) -> Result<Self, String> {
        let value: Value = serde_json::from_slice(line)
            .map_err(|error| format!("not JSON: {error}; {EXAMPLE}"))?;
        if depth(&value) > DEEPEST_NESTING {
            return Err(format!("nested deeper than {DEEPEST_NESTING} levels; {EXAMPLE}"));
        }
        let command =
            value["cmd"].as_str().ok_or_else(|| format!("no \"cmd\" string; {EXAMPLE}"))?;
        let epoch = || {
            let wrong =
                || format!("{command} needs \"epoch\" as a whole number from 0, such as 12");
            value["epoch"].as_u64().ok_or_else(wrong)
        };
        Ok(match command {
            "latest" => Self::Latest,
            "get" => Self::Get { epoch: epoch()? },
            "since" => Self::Since { epoch: epoch()? },
            "subscribe" if value["epoch"].is_null() => Self::Subscribe { epoch: None },
            "subscribe" => Self::Subscribe { epoch: Some(epoch()?) },
            "rotate" => Self::Rotate,
            "status" => Self::Status,
            "query" => Self::Query(parameters(&value)),
            "explain" => Self::Explain(parameters(&value)),
            "incidents" => Self::Incidents(parameters(&value)),
            "reload" => Self::Reload,
            _ => return Err(unknown("cmd", command, &Vec::from_iter(COMMANDS.split(' ')))),
        })
    }
}

/// A number or a switch may be given as one, or as text.
fn parameters(request: &Value) -> Parameters {
    let fields = request.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null());
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    Parameters(fields.map(|(name, value)| (name.clone(), text(value))).collect())
}

/// `serde_json` stops at 128 levels, which bounds this recursion.
fn depth(value: &Value) -> usize {
    match value {
        Value::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
        Value::Object(fields) => 1 + fields.values().map(depth).max().unwrap_or(0),
        _ => 0,
    }
}
