//! Which proxy the environment names for a URL, by the rules of git and curl.

use std::env;
use std::net::IpAddr;

use anyhow::{Context, Result, ensure};
use ipnet::IpNet;

use super::url::Url;

/// With curl's default ports.
#[rustfmt::skip]
const SCHEMES: &[(&str, u16)] = &[
    ("http", 1080), ("https", 443),
    ("socks4", 1080), ("socks4a", 1080), ("socks5", 1080), ("socks5h", 1080), ("socks", 1080),
];

/// The proxy for `url`, to which a redirect may have led from a URL of the scheme `first`.
pub fn proxy_for(url: &Url, first: &str) -> Result<Option<Url>> {
    let setting = |scheme| match scheme {
        "https" => variable(&["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"]),
        // Not `HTTP_PROXY`: under CGI, a request's header sets it.
        _ => variable(&["http_proxy", "all_proxy", "ALL_PROXY"]),
    };
    let (name, value) = setting(first).or_else(|| setting(url.scheme)).unwrap_or_default();
    let exempt = variable(&["no_proxy", "NO_PROXY"]).unwrap_or_default().1;
    if value.is_empty() || exempt.split([',', ' ', '\t']).any(|it| covers(it, &url.host)) {
        return Ok(None);
    }
    let value = if value.contains("://") { value } else { format!("http://{value}") };
    let proxy = Url::typed(&value, SCHEMES).with_context(|| format!("the proxy in {name}"))?;
    let is_socket = proxy.scheme.starts_with("socks") && proxy.target.len() > 1;
    ensure!(!is_socket, "the proxy in {name}: SOCKS over a Unix socket is not supported");
    Ok(Some(proxy))
}

/// The name and value of the first that is set, even to nothing.
fn variable(names: &[&'static str]) -> Option<(&'static str, String)> {
    names.iter().find_map(|name| Some((*name, env::var_os(name)?.to_string_lossy().into_owned())))
}

/// Whether an entry of `no_proxy` stands for `host`. No name is resolved for that.
fn covers(entry: &str, host: &str) -> bool {
    let entry = entry.replace(['[', ']'], "").to_ascii_lowercase();
    let domain = entry.trim_start_matches("*.").trim_matches('.');
    match (host.parse::<IpAddr>(), entry.parse::<IpNet>()) {
        _ if entry == "*" => true,
        (Ok(address), Ok(network)) => network.contains(&address),
        (Ok(address), Err(_)) => entry.parse() == Ok(address),
        _ => format!(".{}", host.trim_end_matches('.')).ends_with(&format!(".{domain}")),
    }
}
