//! A network profile, as NetworkManager will read it.

use serde::Serialize;

use super::{NETWORK, addresses};
use crate::base::error::ensure;
use crate::base::text::printable;
use crate::base::tree::Tree;
use crate::base::{Error, Result};
use crate::format::keyfile::Keyfile;

#[derive(Clone, Debug, Serialize)]
pub struct Profile {
    #[serde(rename = "type")]
    pub kind: String,
    pub wifi: Option<String>,
    /// With its prefix. `None` for DHCP.
    pub address: Option<String>,
    gateway: Option<String>,
    dns: Vec<String>,
    #[serde(skip)]
    pub has_a_password: bool,
}

impl Profile {
    pub fn all_in(files: &Tree) -> Result<Vec<Self>> {
        let contents = files.children(NETWORK).filter_map(|file| file.content.as_deref());
        contents.map(|content| Self::parse(&String::from_utf8_lossy(content))).collect()
    }

    /// Fails for the mistakes over which NetworkManager would drop the profile without a word.
    pub fn parse(text: &str) -> Result<Self> {
        let file = Keyfile::parse(text)?;
        let kind = file.connection_type();
        let kind = kind.ok_or_else(|| Error::damage("it has no [connection] with a type"))?;
        if file.get("wifi-security", "key-mgmt").is_some_and(|method| method == "wpa-psk") {
            file.get("wifi-security", "psk").iter().try_for_each(|psk| check_password(psk))?;
        }
        let is_manual = |family: &&str| file.get(family, "method").is_some_and(|m| m == "manual");
        let (address, gateway) = match ["ipv4", "ipv6"].into_iter().find(is_manual) {
            Some(family) => fixed_address(&file, family).map(|(a, gateway)| (Some(a), gateway))?,
            None => (None, None),
        };
        let servers = ["ipv4", "ipv6"].map(|family| file.get(family, "dns").unwrap_or_default());
        let is_secret =
            |key: &str| key == "psk" || key.ends_with("password") || key.starts_with("wep-key");
        Ok(Self {
            kind: printable(kind),
            wifi: file.ssid().map(printable),
            address,
            gateway,
            dns: servers.iter().flat_map(|list| items(list)).map(printable).collect(),
            has_a_password: file.keys().any(is_secret),
        })
    }

    pub fn in_words(&self) -> String {
        let name = match (&self.wifi, &*self.kind) {
            (Some(name), _) => format!("Wi-Fi \"{name}\""),
            (None, "ethernet") => "Cable".into(),
            (None, other) => other.into(),
        };
        let facts = [
            Some(self.address.clone().unwrap_or("an address by DHCP".into())),
            self.gateway.as_ref().map(|gateway| format!("gateway {gateway}")),
            (!self.dns.is_empty()).then(|| format!("DNS {}", self.dns.join(" and "))),
        ];
        format!("{name}: {}", facts.into_iter().flatten().collect::<Vec<_>>().join(", "))
    }
}

/// And its gateway.
fn fixed_address(file: &Keyfile, family: &str) -> Result<(String, Option<String>)> {
    let keys = ["address1", "address", "addresses1", "addresses", "address0"];
    let value = keys.iter().find_map(|key| file.get(family, key)).unwrap_or_default();
    let mut parts = items(&value).peekable();
    let mut address = parts.next().unwrap_or_default().to_owned();
    if !address.contains('/') {
        // An older spelling has the prefix as an item, and NetworkManager assumes one if need be.
        let usual = if family == "ipv4" { "24" } else { "64" };
        address +=
            &format!("/{}", parts.next_if(|part| part.parse::<u8>().is_ok()).unwrap_or(usual));
    }
    let (address, prefix) = addresses::with_prefix(&address).map_err(|problem| {
        Error::damage(format!("the address in [{family}] is wrong: {problem}"))
    })?;
    let gateway = file.get(family, "gateway").or(parts.next().map(Into::into));
    Ok((format!("{address}/{prefix}"), gateway.map(printable)))
}

fn items(list: &str) -> impl Iterator<Item = &str> {
    list.split([',', ';']).map(str::trim).filter(|item| !item.is_empty())
}

pub fn check_password(password: &str) -> Result<()> {
    const RULE: &str = "WPA allows 8 to 63 ASCII characters, or 64 hexadecimal digits";
    let is_ascii = password.bytes().all(|byte| matches!(byte, b' '..=b'~'));
    ensure!(is_ascii, "the Wi-Fi password has a character that is not printable ASCII: {RULE}");
    let is_a_key = password.len() == 64 && password.bytes().all(|byte| byte.is_ascii_hexdigit());
    ensure!(password.len() >= 8, "the Wi-Fi password is too short: {RULE}");
    ensure!(password.len() < 64 || is_a_key, "the Wi-Fi password is too long: {RULE}");
    Ok(())
}
