//! The proxy that the environment names. One that cannot be used is refused, never passed by.

use ureq::Proxy;

use crate::base::{Error, Result};

pub fn chosen(is_https: bool) -> Result<Option<Proxy>> {
    // As in curl, the scheme's own comes first. The other's is better than going direct.
    let names = match is_https {
        true => ["HTTPS_PROXY", "ALL_PROXY", "HTTP_PROXY"],
        false => ["HTTP_PROXY", "ALL_PROXY", "HTTPS_PROXY"],
    };
    let Some((name, address)) = names.into_iter().find_map(variable) else { return Ok(None) };
    // The address may hold a password, so it is not shown.
    let unusable = |_| {
        Error::refusal(format!("{name} does not name a proxy that can be used"))
            .with_help("Set it to http://HOST:PORT or socks5://HOST:PORT, or unset it.")
    };
    let named = Proxy::new(&address).map_err(unusable)?;
    let mut proxy = Proxy::builder(named.protocol())
        .host(named.host())
        .port(named.port())
        .resolve_target(named.resolve_target());
    if let Some(user) = named.username() {
        proxy = proxy.username(user);
    }
    if let Some(password) = named.password() {
        proxy = proxy.password(password);
    }
    for exception in variable("NO_PROXY").iter().flat_map(|(_, list)| list.split(',')) {
        proxy = proxy.no_proxy(exception.trim());
    }
    proxy.build().map(Some).map_err(unusable)
}

/// Its name as it is spelt, and its value unless that is empty.
fn variable(name: &str) -> Option<(String, String)> {
    [name.to_lowercase(), name.into()].into_iter().find_map(|name| {
        let value = std::env::var_os(&name)?.to_string_lossy().trim().to_owned();
        (!value.is_empty()).then_some((name, value))
    })
}
