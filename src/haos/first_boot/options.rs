//! The settings as the user gives them.

use std::fmt;
use std::path::PathBuf;

/// Network and SSH settings, which HAOS imports at its next boot. By default there are none.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct FirstBoot {
    /// Files of public keys that may log in as root, on port 22222.
    pub ssh_keys: Vec<PathBuf>,
    /// A fixed address with its prefix, such as `192.168.1.50/24`. With `wifi`, it is the Wi-Fi's.
    pub ip: Option<String>,
    /// The router, for a fixed address.
    pub gateway: Option<String>,
    /// The name servers. A fixed address has the gateway by default.
    pub dns: Vec<String>,
    /// The name of a Wi-Fi network.
    pub wifi: Option<String>,
    /// Its password.
    pub wifi_password: Option<String>,
    /// A file that holds that password instead.
    pub wifi_password_file: Option<PathBuf>,
    /// A ready `CONFIG` folder.
    pub config: Option<PathBuf>,
}

impl FirstBoot {
    pub(crate) fn is_set(&self) -> bool {
        let has_a_list = !self.ssh_keys.is_empty() || !self.dns.is_empty();
        has_a_list || self.ip.is_some() || self.wifi.is_some() || self.config.is_some()
    }
}

/// Shows nothing that could be the password.
impl fmt::Debug for FirstBoot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FirstBoot")
            .field("ssh_keys", &self.ssh_keys)
            .field("ip", &self.ip)
            .field("gateway", &self.gateway)
            .field("dns", &self.dns)
            .field("wifi", &self.wifi)
            .field("config", &self.config)
            .finish_non_exhaustive()
    }
}
