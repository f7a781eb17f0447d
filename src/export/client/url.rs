//! A URL, taken apart so that what may be secret stays out of messages.

use std::net::IpAddr;

use ureq::http::Uri;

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
        let uri: Uri = text.trim().parse().map_err(|_| ESCAPE)?;
        let (Some(scheme @ ("http" | "https")), Some(authority)) =
            (uri.scheme_str(), uri.authority())
        else {
            return Err("the URL must start with http:// or https://");
        };
        let (login, place) = authority.as_str().rsplit_once('@').unzip();
        let (host, place) = (authority.host(), place.unwrap_or(authority.as_str()));
        // A / in a password ends the host early, which would then show the password's start.
        let is_cut = login.is_none() && place != host && uri.path().contains('@');
        let has_wrong_port = place != host && authority.port().is_none();
        if host.is_empty() || has_wrong_port || is_cut || text.contains('#') {
            return Err(ESCAPE);
        }
        let mut login = login.into_iter().flat_map(|login| login.splitn(2, ':')).map(decode);
        let query = uri.query().into_iter().flat_map(|query| query.split('&'));
        let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
        Ok(Self {
            origin: format!("{scheme}://{place}"),
            path: uri.path().to_owned(),
            query: query.filter(|part| !part.is_empty()).map(str::to_owned).collect(),
            user: login.next(),
            password: login.next(),
            is_loopback: host == "localhost" || address.is_ok_and(|address| address.is_loopback()),
        })
    }

    /// Removes `name` from the query, and returns its value.
    pub fn take(&mut self, name: &str) -> Option<String> {
        let index = self.query.iter().position(|part| part.split('=').next() == Some(name))?;
        let part = self.query.remove(index);
        Some(decode(&part.split_once('=').map_or("", |(_, value)| value).replace('+', " ")))
    }

    /// Where to send, with no user and password, and with `more` parts in the query.
    pub fn target(&self, more: &[String]) -> String {
        let query = [&self.query, more].concat().join("&");
        format!("{}{}{}{query}", self.origin, self.path, if query.is_empty() { "" } else { "?" })
    }
}

/// Turns each `%2F` into its byte. Any other `%` stands for itself.
fn decode(text: &str) -> String {
    let (mut bytes, mut rest) = (Vec::new(), text.as_bytes());
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    while let [first, after @ ..] = rest {
        let (byte, length) =
            match (first, after.first().and_then(digit), after.get(1).and_then(digit)) {
                (b'%', Some(high), Some(low)) => ((16 * high + low) as u8, 3),
                _ => (*first, 1),
            };
        bytes.push(byte);
        rest = &rest[length..];
    }
    String::from_utf8_lossy(&bytes).into_owned()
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
