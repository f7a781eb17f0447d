//! Who may ask.

use std::net::{IpAddr, SocketAddr};

use subtle::ConstantTimeEq;

use super::request::Request;
use super::response::Response;
use crate::export::secret::{HTTP_TOKEN, Secret};

pub enum Access {
    /// Programs on this machine.
    Local,
    /// Whoever has the token.
    Bearer(Secret),
}

impl Access {
    pub fn new(address: SocketAddr, token: Option<Secret>) -> Result<Self, String> {
        match token {
            Some(token) if token.expose().bytes().all(|byte| byte.is_ascii_graphic()) => {
                Ok(Self::Bearer(token))
            }
            Some(_) => Err("the token for --http has a blank or is not ASCII; make one with \
                            `openssl rand -hex 16`"
                .to_owned()),
            None if address.ip().to_canonical().is_loopback() => Ok(Self::Local),
            None => Err(format!(
                "--http {address} would show the flows to other hosts; give a token with \
                 --http-token-file or {HTTP_TOKEN}, or listen on 127.0.0.1"
            )),
        }
    }

    pub fn check(&self, request: &Request) -> Result<(), Response> {
        match self {
            // A web page can point its own name at 127.0.0.1, but the browser sends that name.
            Self::Local if request.host.as_deref().is_none_or(cannot_be_rebound) => Ok(()),
            Self::Local => Err(Response::error(
                403,
                "without a token, the host must be localhost or an address; use one, or set a token",
            )),
            Self::Bearer(token) => {
                let given = request.authorization.as_deref().and_then(|text| text.split_once(' '));
                let given = given.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
                let given = given.map_or("", |(_, given)| given.trim());
                match bool::from(given.as_bytes().ct_eq(token.expose().as_bytes())) {
                    true => Ok(()),
                    false => {
                        Err(Response::error(401, "send the header Authorization: Bearer TOKEN"))
                    }
                }
            }
        }
    }
}

fn cannot_be_rebound(host: &str) -> bool {
    let name = match host.strip_prefix('[') {
        Some(rest) => rest.split(']').next(),
        None => host.split(':').next(),
    };
    name.is_some_and(|name| {
        name.eq_ignore_ascii_case("localhost") || name.parse::<IpAddr>().is_ok()
    })
}
