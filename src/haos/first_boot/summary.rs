//! What the settings say, read from the very files that are written. It holds no password.

use serde::Serialize;

use super::doubts::Doubts;
use super::profile::{self, Profile};
use super::{FOLDER, KEYS, NETWORK, SSH_PORT, files, network};
use crate::base::text::printable;
use crate::base::tree::{Tree, join, key};
use crate::disk::Holding;
use crate::format::{ssh_key, text_file};
use crate::haos::ESP_LABEL;

const BY_NAME: &str = "homeassistant.local";
/// From this release on, a new installation answers on port 80. Its port 8123 only redirects,
/// and only until the first login.
const FIRST_WITHOUT_A_PORT: [u32; 2] = [18, 3];
const OLD_PORT: &str = ":8123";

#[derive(Clone, Debug, Default, Serialize)]
pub struct Summary {
    ssh_keys: Vec<String>,
    networks: Vec<Profile>,
    other_files: Vec<String>,
    #[serde(skip)]
    pub has_a_password: bool,
    #[serde(skip)]
    pub warnings: Vec<String>,
    #[serde(skip)]
    pub vintage: Vintage,
    #[serde(skip)]
    replaces_the_profiles: bool,
    #[serde(skip)]
    has_a_login: bool,
    #[serde(skip)]
    has_a_rival: bool,
}

/// What decides the port on which Home Assistant answers.
#[derive(Clone, Debug, Default)]
pub enum Vintage {
    /// A new installation of a release that is not known.
    #[default]
    Unknown,
    Release(String),
    /// It keeps the port that it was installed with.
    InUse,
}

impl Summary {
    /// Of the files in `folder`. Those that were waiting there may be unusable.
    pub fn of(tree: &Tree, folder: &str) -> Self {
        let mut summary = Self::default();
        for (path, file) in tree.below(folder) {
            let Some(content) = &file.content else { continue };
            let (name, text) = (printable(path), text_file::decode(content).0);
            let is_a_profile = path.split('/').next().is_some_and(|kind| key(kind) == NETWORK);
            summary.has_a_password |= is_a_profile && profile::has_a_password(&text);
            if let Some(reason) = files::why_it_is_not_read(path) {
                let warning =
                    format!("The source has {name} waiting for HAOS, to no effect: {reason}.");
                summary.warnings.push(warning);
                continue;
            }
            let read = if path.eq_ignore_ascii_case(KEYS) {
                let keys = ssh_key::parse_as_it_is(content);
                keys.map(|keys| {
                    for key in keys {
                        let shown = printable(key.describe());
                        summary.has_a_login |= key.gives_a_shell();
                        summary.warnings.extend((!key.gives_a_shell()).then(|| {
                            format!("The SSH key {shown} has an option in front that denies it a usual login. For one, delete all before its type.")
                        }));
                        summary.ssh_keys.push(shown);
                    }
                })
            } else if is_a_profile {
                Profile::parse(&String::from_utf8_lossy(content)).map(|profile| {
                    summary.warn_of(&profile.doubts, &name, &text);
                    if summary.networks.iter().any(|other| other.is_a_twin_of(&profile)) {
                        summary.warnings.push(format!(
                            "The profile {name} has the uuid of another, so NetworkManager will drop one of the two."
                        ));
                    }
                    let is_level = |other: &Profile| other.rivals(&profile) && profile.rivals(other);
                    if profile.is_wired() && summary.networks.iter().any(is_level) {
                        summary.warnings.push(format!(
                            "The profile {name} is for a cable, as another with the same priority is, so a port may get either."
                        ));
                    }
                    summary.networks.push(profile);
                })
            } else {
                summary.other_files.push(name);
                continue;
            };
            if let Err(problem) = read {
                summary.warnings.push(format!("The source has {name} waiting for HAOS, which may not be able to use it: {problem}."));
                summary.other_files.push(name);
            }
        }
        summary.replaces_the_profiles = tree.has_folder(&join(folder, NETWORK));
        summary.warnings.extend((summary.replaces_the_profiles && summary.networks.is_empty()).then(|| {
            format!("The folder {NETWORK} that waits on the source has no profile that is known to work, so the PC may be out of reach. --wifi or --ip takes its place.")
        }));
        summary.networks.sort_by_key(|profile| profile.is_for_every_port);
        summary.warnings.extend(summary.has_a_password.then(|| {
            "The network's password is readable to anyone who has this disk, stick or image. \
             HAOS deletes the file once it has imported it, but does not overwrite it."
                .into()
        }));
        summary
    }

    /// Whoever gave options has never seen the file that we made of them.
    fn warn_of(&mut self, Doubts { of_its_values, of_its_text }: &Doubts, name: &str, text: &str) {
        let is_ours = network::is_as_we_write_it(text);
        let subject =
            if is_ours { "The network setting".into() } else { format!("The profile {name}") };
        let doubts = of_its_values.iter().chain(of_its_text.iter().filter(|_| !is_ours));
        self.warnings.extend(doubts.map(|doubt| format!("{subject} {doubt}.")));
    }

    /// One line for each setting.
    pub fn in_words(&self) -> impl Iterator<Item = String> {
        let has_more_cables = self.networks.iter().filter(|profile| profile.is_wired()).count() > 1;
        let networks = self
            .networks
            .iter()
            .map(move |profile| profile.in_words(has_more_cables && profile.is_for_every_port));
        let keys = self.ssh_keys.iter().map(|key| format!("SSH key {key}"));
        networks.chain(keys).chain(self.other_files.clone())
    }

    /// A VM's network adapter is a cable to it.
    pub fn without_wifi(&self) -> Self {
        let mut wired = self.clone();
        wired.networks.retain(|profile| profile.wifi.is_none());
        wired
    }

    pub fn warning_for_a_vm(&self) -> Option<String> {
        self.networks.iter().any(|profile| profile.wifi.is_some()).then(|| {
            "A VM has no Wi-Fi, unless you hand it a USB adapter. Until then, the Wi-Fi's \
             settings and any fixed address in them take no effect."
                .into()
        })
    }

    /// What the PC needs in order to reach the network.
    pub fn connection(&self) -> &'static str {
        match self.networks.iter().any(|profile| profile.wifi.is_some() && profile.joins) {
            _ if self.keeps_its_network() => "with its network as before",
            true if self.has_the_address_on_a_cable() => "with a network cable in",
            true => "within reach of the Wi-Fi",
            false => "with a network cable in",
        }
    }

    fn has_the_address_on_a_cable(&self) -> bool {
        let start = format!("{}/", self.host());
        let mut wired = self.networks.iter().filter(|profile| profile.is_wired());
        wired.any(|profile| profile.address.as_ref().is_some_and(|own| own.starts_with(&start)))
    }

    /// The one that lasts, as far as that is known.
    pub fn web_address(&self) -> String {
        match self.host() {
            ipv6 if ipv6.contains(':') => format!("http://[{ipv6}]{}", self.port()),
            host => format!("http://{host}{}", self.port()),
        }
    }

    /// What else there is to know about reaching the PC.
    pub fn further_steps(&self) -> Vec<String> {
        let other_port = match self.vintage {
            Vintage::Unknown => format!(
                "Add {OLD_PORT} to the address for a HAOS before 18.3, or once an older backup is restored."
            ),
            Vintage::Release(_) if self.port().is_empty() => format!(
                "Once a backup from an older installation is restored, add {OLD_PORT} to the address."
            ),
            // The newest Home Assistant is downloaded at the first start, whatever the HAOS.
            Vintage::Release(_) => format!(
                "If that address stops answering after your first login, leave out {OLD_PORT}."
            ),
            Vintage::InUse if self.keeps_its_network() => format!(
                "If it had another name before, or no {OLD_PORT}, that still holds. A fixed address or \
                 Wi-Fi that you set in Home Assistant is tied to its network adapter: on another PC or VM, use a \
                 cable and the name at first. One that you gave haos-clover holds there too."
            ),
            Vintage::InUse => format!(
                "If it had another name than {BY_NAME} before, or no {OLD_PORT}, that still holds."
            ),
        };
        let host = self.host();
        let meanwhile = match host {
            BY_NAME => String::new(),
            _ => format!(" Meanwhile, use http://{BY_NAME}{}", self.port()),
        };
        // Before that, Home Assistant may edit the profile that NetworkManager has made up.
        let restart = self.replaces_the_profiles.then(|| {
            format!(
                "Until it is restarted, the PC may keep an earlier address, such as one from the router. Restart it \
                 once if you cannot reach it, and before you change its network in Home Assistant.{meanwhile}"
            )
        });
        let ssh = self
            .has_a_login
            .then(|| format!("To log in to HAOS itself, run `ssh -p {SSH_PORT} root@{host}`"));
        [Some(other_port), restart, ssh].into_iter().flatten().collect()
    }

    /// HAOS looks for a volume of that label first, and then imports nothing from its ESP.
    pub fn look_for_a_rival(&mut self, contents: &[Holding]) {
        // The ESP gets its own label back.
        let has_one = contents.iter().any(|own| own.label == FOLDER && own.name != ESP_LABEL);
        self.has_a_rival = has_one && self.in_words().next().is_some();
    }

    pub fn warning_of_a_rival(&self) -> Option<String> {
        self.has_a_rival.then(|| {
            format!(
                "These settings take NO EFFECT while the PC has a volume labelled {FOLDER}, as this disk has: \
                 HAOS imports that instead. Give it another label first."
            )
        })
    }

    fn keeps_its_network(&self) -> bool {
        matches!(self.vintage, Vintage::InUse) && !self.replaces_the_profiles
    }

    fn port(&self) -> &'static str {
        let is_old = match &self.vintage {
            Vintage::Unknown => false,
            Vintage::Release(version) => version
                .split('.')
                .map_while(|number| number.parse::<u32>().ok())
                .lt(FIRST_WITHOUT_A_PORT),
            Vintage::InUse => true,
        };
        if is_old { OLD_PORT } else { "" }
    }

    /// A fixed address only if it is beyond doubt the one by which the PC is reached.
    fn host(&self) -> &str {
        let joining = || self.networks.iter().filter(|profile| profile.joins);
        let has_no_rival = |own: &&Profile| {
            !joining().any(|other| !std::ptr::eq(*own, other) && other.rivals(own))
        };
        let is_alone =
            joining().filter(has_no_rival).filter(|profile| !profile.is_for_every_port).count()
                == 1;
        let mut fixed = joining()
            .filter(has_no_rival)
            .filter(|profile| profile.gateway.is_some() || is_alone)
            .filter(|profile| profile.address.is_some());
        let only = fixed.next().filter(|only| fixed.next().is_none() && !only.is_for_one_port());
        only.and_then(|only| only.address.as_deref()?.split('/').next()).unwrap_or(BY_NAME)
    }
}
