//! What the settings say, read from the very files that are written. It holds no password.

use serde::Serialize;

use super::{KEYS, NETWORK, SSH_PORT, network};
use crate::base::text::printable;
use crate::base::tree::Tree;
use crate::base::{Error, Result};
use crate::format::keyfile::Keyfile;
use crate::format::ssh_key::PublicKey;

const BY_NAME: &str = "homeassistant.local";

#[derive(Clone, Debug, Default, Serialize)]
pub struct Summary {
    ssh_keys: Vec<String>,
    networks: Vec<Profile>,
    other_files: Vec<String>,
    #[serde(skip)]
    pub(super) has_a_password: bool,
}

#[derive(Clone, Debug, Serialize)]
pub struct Profile {
    #[serde(rename = "type")]
    pub kind: String,
    wifi: Option<String>,
    /// With its prefix. `None` for DHCP.
    address: Option<String>,
    gateway: Option<String>,
    dns: Vec<String>,
    #[serde(skip)]
    has_a_password: bool,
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
            file.get("wifi-security", "psk")
                .iter()
                .try_for_each(|psk| network::check_password(psk))?;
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

    fn in_words(&self) -> String {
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
    let (address, prefix) = network::with_prefix(&address).map_err(|problem| {
        Error::damage(format!("the address in [{family}] is wrong: {problem}"))
    })?;
    let gateway = file.get(family, "gateway").or(parts.next().map(Into::into));
    Ok((format!("{address}/{prefix}"), gateway.map(printable)))
}

fn items(list: &str) -> impl Iterator<Item = &str> {
    list.split([',', ';']).map(str::trim).filter(|item| !item.is_empty())
}

impl Summary {
    pub(super) fn add_key(&mut self, key: &PublicKey) {
        self.ssh_keys.push(printable(key.describe()));
    }

    pub(super) fn describe_files(&mut self, files: &Tree) -> Result<()> {
        self.networks = Profile::all_in(files)?;
        self.has_a_password = self.networks.iter().any(|profile| profile.has_a_password);
        let others = files.files().filter(|f| f.path != KEYS && !f.path.starts_with(NETWORK));
        self.other_files = others.map(|file| printable(&file.path)).collect();
        Ok(())
    }

    /// One line for each setting.
    pub fn in_words(&self) -> impl Iterator<Item = String> {
        let keys = self.ssh_keys.iter().map(|key| format!("SSH key {key}"));
        self.networks.iter().map(Profile::in_words).chain(keys).chain(self.other_files.clone())
    }

    /// What the PC needs in order to reach the network.
    pub fn connection(&self) -> &'static str {
        match self.networks.iter().any(|profile| profile.wifi.is_some()) {
            true => "within reach of the Wi-Fi",
            false => "with a network cable in",
        }
    }

    pub fn web_address(&self) -> String {
        match self.host() {
            ipv6 if ipv6.contains(':') => format!("http://[{ipv6}]:8123"),
            host => format!("http://{host}:8123"),
        }
    }

    /// What else there is to know about reaching the PC.
    pub fn further_steps(&self) -> Vec<String> {
        let host = self.host();
        let late = (host != BY_NAME).then(|| {
            format!(
                "If the router hands out an address first, the fixed one waits for a restart. \
                 Until then, use http://{BY_NAME}:8123"
            )
        });
        let ssh = (!self.ssh_keys.is_empty())
            .then(|| format!("To log in to HAOS itself, run `ssh -p {SSH_PORT} root@{host}`"));
        late.into_iter().chain(ssh).collect()
    }

    fn host(&self) -> &str {
        let fixed = self.networks.iter().find_map(|profile| profile.address.as_deref());
        fixed.and_then(|address| address.split('/').next()).unwrap_or(BY_NAME)
    }
}
