//! What the settings say, read from the very files that are written. It holds no password.

use serde::Serialize;

use super::profile::Profile;
use super::{KEYS, NETWORK, SSH_PORT};
use crate::base::Result;
use crate::base::text::printable;
use crate::base::tree::Tree;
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
