//! What a running probe answers: on its socket, and over HTTP.

mod console;
mod history;
pub mod http;
mod hub;
mod questions;
pub mod socket;

pub use hub::{Hub, Reloads};
