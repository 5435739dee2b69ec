//! Writes NetworkManager's profiles from the options.

use std::net::IpAddr;

use super::addresses::{gateway_of, host, with_prefix};
use super::profile::{Profile, check_password};
use super::{ConfigFolder, FirstBoot, NETWORK, files};
use crate::base::tree::join;
use crate::base::{Error, Result};
use crate::format::keyfile;

const WIRED: &str = "haos-clover-wired";
const WIFI: &str = "haos-clover-wifi";
// Fixed, so that the output is reproducible. They need to be unique on one PC only.
const WIRED_UUID: &str = "6b0f3c52-8d1e-4a7b-9c35-1f6e2d4a8b01";
const WIFI_UUID: &str = "6b0f3c52-8d1e-4a7b-9c35-1f6e2d4a8b02";
const MAX_SSID_BYTES: usize = 32;

/// By default, whatever the network hands out.
#[derive(Default)]
struct Addressing {
    fixed: Option<(IpAddr, u32)>,
    gateway: Option<IpAddr>,
    dns: Vec<IpAddr>,
}

pub fn add_profiles(settings: &mut ConfigFolder, options: &FirstBoot) -> Result<()> {
    let addressing = Addressing::of(options)?;
    let wifi = wifi_sections(options, &mut settings.warnings)?;
    let ready = Profile::all_in(&settings.files)?;
    let is_asked_for = wifi.is_some() || addressing.fixed.is_some() || !addressing.dns.is_empty();
    if is_asked_for && !ready.is_empty() {
        return Err(Error::refusal("the --config folder has network profiles of its own")
            .with_help("Leave out --ip, --dns and --wifi, or take the folder `network` out."));
    }
    if addressing.fixed.is_some() && addressing.gateway.is_none() {
        settings.warnings.push(
            "With no --gateway the fixed address does not reach the Internet, which a new Home \
             Assistant needs."
                .into(),
        );
    }
    let mut add = |name: &str, uuid: &str, kind: &str, sections: &str, addressing: &Addressing| {
        // The priority beats the profile that NetworkManager has made up before the import.
        let text = format!(
            "[connection]\nid={name}\nuuid={uuid}\ntype={kind}\nautoconnect-priority=100\n{sections}{}",
            addressing.sections()
        );
        settings.files.add_file(&join(NETWORK, name), text.as_bytes())
    };
    // The import removes every other profile, and a cable must still work.
    let has_only_wifi = !ready.is_empty() && ready.iter().all(|profile| profile.kind == "wifi");
    match wifi {
        Some(sections) => {
            add(WIFI, WIFI_UUID, "wifi", &sections, &addressing)?;
            let dns = if options.ip.is_none() { addressing.dns } else { Vec::new() };
            add(WIRED, WIRED_UUID, "ethernet", "", &Addressing { dns, ..Addressing::default() })
        }
        None if is_asked_for || has_only_wifi => {
            add(WIRED, WIRED_UUID, "ethernet", "", &addressing)
        }
        None => Ok(()),
    }
}

fn wifi_sections(options: &FirstBoot, warnings: &mut Vec<String>) -> Result<Option<String>> {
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
    if password.trim() != password {
        warnings.push("The Wi-Fi password begins or ends with a space, which is kept.".into());
    }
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
        let mut addressing = Self::default();
        if let Some(text) = &options.ip {
            addressing.fixed =
                Some(with_prefix(text).map_err(bad("--ip", text, "192.168.1.50/24"))?);
        }
        if let Some(text) = &options.gateway {
            let gateway = gateway_of(addressing.fixed, text);
            addressing.gateway = Some(gateway.map_err(bad(
                "--gateway",
                text,
                "192.168.1.1 --ip 192.168.1.50/24",
            ))?);
        }
        for text in options.dns.iter().flat_map(|list| list.split([',', ';', ' '])) {
            if !text.is_empty() {
                addressing.dns.push(host(text).map_err(bad("--dns", text, "192.168.1.1"))?);
            }
        }
        if addressing.dns.is_empty() {
            addressing.dns.extend(addressing.gateway);
        }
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
