//! Writes NetworkManager's profiles from the options.

use std::net::IpAddr;

use super::addresses::{examples, gateway_of, name_server_of, with_prefix};
use super::doubts::priority_of;
use super::profile::{MAX_SSID_BYTES, Profile, check_password};
use super::{ConfigFolder, FirstBoot, NETWORK, files};
use crate::base::tree::{Tree, join};
use crate::base::{Error, Result, sha256};
use crate::format::keyfile::{self, Keyfile};

/// Above that of the profile which NetworkManager makes up, and below the 0 of whatever the user
/// later sets in Home Assistant.
const PRIORITY: i32 = -100;
const WIRED: &str = "haos-clover-wired";
const WIFI: &str = "haos-clover-wifi";
const OTHER_PORTS: &str = "haos-clover-wired-others";

/// By default, whatever the network hands out.
#[derive(Default)]
struct Addressing {
    fixed: Option<(IpAddr, u32)>,
    gateway: Option<IpAddr>,
    dns: Vec<IpAddr>,
}

pub fn add_profiles(settings: &mut ConfigFolder, options: &FirstBoot) -> Result<()> {
    let addressing = Addressing::of(options)?;
    let wifi = wifi_sections(options)?;
    let ready = profiles_in(&settings.files)?;
    let is_asked_for = wifi.is_some() || addressing.fixed.is_some() || !addressing.dns.is_empty();
    if is_asked_for && !ready.is_empty() {
        return Err(Error::refusal("the --config folder has network profiles of its own")
            .with_help("Leave out --ip, --dns and --wifi, or take the folder `network` out."));
    }
    if !is_asked_for && ready.is_empty() {
        return Ok(());
    }
    let has_a_fixed_cable = wifi.is_none() && addressing.fixed.is_some();
    let files = &mut settings.files;
    match wifi {
        Some(sections) => {
            add(files, WIFI, PRIORITY, &format!("type=wifi\n{sections}"), &addressing)?
        }
        None if has_a_fixed_cable => add(files, WIRED, PRIORITY, "type=ethernet\n", &addressing)?,
        None => {}
    }
    // The import removes every other profile, and NetworkManager makes up none for a port that
    // one of these could have had. A cable must still work in any port.
    if !ready.iter().any(|profile| profile.is_for_every_port) {
        let wired =
            ready.iter().filter(|profile| profile.is_wired()).map(|profile| profile.priority);
        let (name, priority) = match wired.chain(has_a_fixed_cable.then_some(PRIORITY)).min() {
            Some(lowest) => (OTHER_PORTS, lowest.min(PRIORITY) - 1),
            None => (WIRED, PRIORITY),
        };
        let dns = if options.ip.is_none() { addressing.dns } else { Vec::new() };
        add(
            files,
            name,
            priority,
            "type=ethernet\nmulti-connect=3\n",
            &Addressing { dns, ..Addressing::default() },
        )?;
    }
    profiles_in(&settings.files).map(drop)
}

/// The user's folder may have an edited copy of one of ours, under its name and UUID.
fn add(
    files: &mut Tree,
    name: &str,
    priority: i32,
    rest: &str,
    addressing: &Addressing,
) -> Result<()> {
    let others = profiles_in(files)?;
    let mut name = name.to_owned();
    // From the name, so that the output is reproducible. It need be unique on one PC only.
    let uuid_of =
        |name: &str| format!("6b0f3c52-8d1e-4a7b-9c35-{}", &sha256::of(name.as_bytes())[..12]);
    while files.get(&join(NETWORK, &name)).is_some()
        || others.iter().any(|other| other.uuid == Some(uuid_of(&name)))
    {
        name += "-2";
    }
    let text = format!(
        "[connection]\nid={name}\nuuid={}\nautoconnect-priority={priority}\n{rest}{}",
        uuid_of(&name),
        addressing.sections()
    );
    files.add_file(&join(NETWORK, &name), text.as_bytes())
}

/// Whether it has only what the options can say.
pub fn is_as_we_write_it(profile: &str) -> bool {
    const KEYS: &str = "id uuid autoconnect-priority type multi-connect mode ssid key-mgmt psk method \
        address1 dns ignore-auto-dns";
    Keyfile::parse(profile).is_ok_and(|file| {
        file.get("connection", "id").is_some_and(|id| id.starts_with("haos-clover-"))
            && priority_of(&file) <= PRIORITY
            && file
                .settings
                .iter()
                .all(|setting| KEYS.split_whitespace().any(|key| key == setting.key))
    })
}

fn profiles_in(files: &Tree) -> Result<Vec<Profile>> {
    let mut profiles = Vec::<(&str, Profile)>::new();
    for file in files.children(NETWORK) {
        let profile =
            Profile::parse(&String::from_utf8_lossy(file.content.as_deref().unwrap_or_default()))?;
        if let Some((other, _)) = profiles.iter().find(|(_, other)| other.is_a_twin_of(&profile)) {
            return Err(Error::refusal(format!(
                "the profiles {other} and {} have one uuid, so NetworkManager would drop one",
                file.name()
            ))
            .with_help("Delete the line with the uuid from one of them."));
        }
        profiles.push((file.name(), profile));
    }
    Ok(profiles.into_iter().map(|(_, profile)| profile).collect())
}

fn wifi_sections(options: &FirstBoot) -> Result<Option<String>> {
    let (typed, file) = (&options.wifi_password, &options.wifi_password_file);
    let name = match &options.wifi {
        None if typed.is_none() && file.is_none() => return Ok(None),
        Some(name) if (1..=MAX_SSID_BYTES).contains(&name.len()) => name,
        other => {
            let len = other.as_ref().map_or(0, String::len);
            let cause =
                format!("the Wi-Fi name has {len} bytes, and must have 1 to {MAX_SSID_BYTES}");
            return Err(
                Error::refusal(cause).with_help("Give --wifi the name as your phone shows it.")
            );
        }
    };
    let from_file = file.as_deref().map(files::read_password).transpose()?;
    let password = from_file.or(typed.clone()).ok_or_else(|| {
        Error::refusal(format!("the Wi-Fi {name} has no password")).with_help(
            "Run this in a terminal to be asked for it, or name a file with --wifi-password-file.",
        )
    })?;
    check_password(&password).map_err(|error| {
        Error::refusal(error)
            .with_help("Check it against the router. An open network needs --config.")
    })?;
    let (ssid, psk) = (keyfile::ssid_value(name), keyfile::escaped(&password));
    Ok(Some(format!(
        "\n[wifi]\nmode=infrastructure\nssid={ssid}\n\n[wifi-security]\nkey-mgmt=wpa-psk\npsk={psk}\n"
    )))
}

impl Addressing {
    fn of(options: &FirstBoot) -> Result<Self> {
        let bad = |flag: &str, text: &str, example: &str| {
            let (context, help) =
                (format!("{flag} {text} is unusable"), format!("Write it like {flag} {example}."));
            move |problem: Error| Error::refusal(format!("{context}: {problem}")).with_help(help)
        };
        let (like_ip, router) = examples(options.ip.as_deref(), options.gateway.as_deref());
        let (own, its_router) = examples(options.ip.as_deref(), None);
        let mut addressing = Self::default();
        if let Some(text) = &options.ip {
            addressing.fixed = Some(with_prefix(text).map_err(bad("--ip", text, &own))?);
        }
        if let Some(text) = &options.gateway {
            let gateway = gateway_of(addressing.fixed, text);
            let mut example = format!("{router} --ip {like_ip}");
            // Either of the two may be the one that is mistyped.
            let is_elsewhere =
                router != its_router && own.split('.').take(3).ne(router.split('.').take(3));
            if options.ip.is_some() && (is_elsewhere || (own != like_ip && router != its_router)) {
                example += &format!(
                    " only if your router shows that as its address. If it shows {its_router}, \
                     write --gateway {its_router} --ip {own}"
                );
            }
            addressing.gateway = Some(gateway.map_err(bad("--gateway", text, &example))?);
        }
        for text in options.dns.iter().flat_map(|list| list.split([',', ';', ' '])) {
            if !text.is_empty() {
                let example = format!("{router}, with the number that your router shows");
                let server = name_server_of(addressing.fixed, text);
                addressing.dns.push(server.map_err(bad("--dns", text, &example))?);
            }
        }
        let is_unserved = |gateway: &IpAddr| {
            addressing.dns.iter().all(|server| server.is_ipv4() != gateway.is_ipv4())
        };
        addressing.dns.extend(addressing.gateway.filter(is_unserved));
        Ok(addressing)
    }

    fn sections(&self) -> String {
        let section = |(name, is_v4): (&str, bool)| {
            let mut text = format!("\n[{name}]\n");
            text += &match self.fixed.filter(|(address, _)| address.is_ipv4() == is_v4) {
                Some((address, prefix)) => {
                    let gateway =
                        self.gateway.map(|gateway| format!(",{gateway}")).unwrap_or_default();
                    format!("method=manual\naddress1={address}/{prefix}{gateway}\n")
                }
                None => "method=auto\n".into(),
            };
            let servers = self.dns.iter().filter(|server| server.is_ipv4() == is_v4);
            if let servers @ [_, ..] = &servers.map(IpAddr::to_string).collect::<Vec<_>>()[..] {
                text += &format!("dns={};\nignore-auto-dns=true\n", servers.join(";"));
            }
            text
        };
        [("ipv4", true), ("ipv6", false)].map(section).concat()
    }
}
