//! A URL, taken apart so that what may be secret stays out of messages.

use percent_encoding::percent_decode_str;
use url::Host;

/// It has no `Debug`, since all but `origin` may be secret.
pub struct Url {
    /// The scheme, host and port.
    pub origin: String,
    pub path: String,
    /// The `NAME=VALUE` parts of the query, as they were typed.
    pub query: Vec<String>,
    pub user: Option<String>,
    pub password: Option<String>,
    pub is_loopback: bool,
}

impl Url {
    /// The error never quotes `text`.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        const ESCAPE: &str = "the URL is malformed; check its host and port, and write blanks and \
                              any of @ / ? # in a password as in %2F";
        let text = text.trim();
        let is_http =
            |scheme: &str| ["http", "https"].iter().any(|known| scheme.eq_ignore_ascii_case(known));
        let rest = text
            .split_once("://")
            .filter(|it| is_http(it.0))
            .ok_or("the URL must start with http:// or https://")?
            .1;
        let url = url::Url::parse(text).map_err(|_| ESCAPE)?;
        // A / in a password ends the host early, which would then show the password's start.
        let (place, after) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        let is_cut = !place.contains('@')
            && place.contains(':')
            && url.path().contains('@')
            && after.starts_with('/');
        if is_cut || place.is_empty() || text.contains(['#', ' ', '\\']) {
            return Err(ESCAPE);
        }
        let decode = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let query = url.query().into_iter().flat_map(|query| query.split('&'));
        Ok(Self {
            origin: url.origin().ascii_serialization(),
            path: url.path().to_owned(),
            query: query.filter(|part| !part.is_empty()).map(str::to_owned).collect(),
            user: place.contains('@').then(|| decode(url.username())),
            password: url.password().map(decode),
            is_loopback: match url.host().ok_or(ESCAPE)? {
                Host::Domain(name) => name == "localhost",
                Host::Ipv4(address) => address.is_loopback(),
                Host::Ipv6(address) => address.is_loopback(),
            },
        })
    }

    /// Removes `name` from the query, and returns its value.
    pub fn take(&mut self, name: &str) -> Option<String> {
        let index = self.query.iter().position(|part| part.split('=').next() == Some(name))?;
        let part = self.query.remove(index);
        url::form_urlencoded::parse(part.as_bytes()).next().map(|(_, value)| value.into_owned())
    }

    /// Where to send, with no user and password, and with `more` parts in the query.
    pub fn target(&self, more: &[String]) -> String {
        let query = [&self.query, more].concat().join("&");
        format!("{}{}{}{query}", self.origin, self.path, if query.is_empty() { "" } else { "?" })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_are_split_off_and_decoded() {
        let mut url = Url::parse("https://me:p%40ss:%2f%@[::1]:8443/a?x=1&password=b+%26").unwrap();
        assert_eq!((url.user.as_deref(), url.password.as_deref()), (Some("me"), Some("p@ss:/%")));
        assert_eq!(url.take("password").unwrap(), "b &");
        assert_eq!(url.target(&["y=2".into()]), "https://[::1]:8443/a?x=1&y=2");
        assert!(url.is_loopback);
    }

    #[test]
    fn a_password_that_would_pass_for_a_host_or_port_is_refused() {
        for wrong in ["http://me:pa/ss@db", "http://me:12/34@db", "http://me:1#2@db", "me:pass@db"]
        {
            assert!(Url::parse(wrong).is_err(), "{wrong}");
        }
    }
}
