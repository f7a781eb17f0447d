//! The web console's files, which are built into the program.

macro_rules! files {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("files/", $name)))),*] };
}

const FILES: &[(&str, &str)] = &files![
    "index.html",
    "sign-in.html",
    "style.css",
    "icon.svg",
    "api.js",
    "banner.js",
    "chart.js",
    "dom.js",
    "explanation.js",
    "filter.js",
    "flows.js",
    "format.js",
    "health.js",
    "incidents.js",
    "main.js",
    "narrow.js",
    "picker.js",
    "series.js",
    "sign-in.js",
    "table.js",
    "traffic.js",
    "view.js",
    "warnings.js"
];

/// The type and the text of the file with this `name`.
pub fn file(name: &str) -> Option<(&'static str, &'static str)> {
    let content_type = match name.rsplit('.').next()? {
        "html" => "text/html; charset=utf-8",
        "css" => "text/css; charset=utf-8",
        "svg" => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    FILES.iter().find(|file| file.0 == name).map(|file| (content_type, file.1))
}
