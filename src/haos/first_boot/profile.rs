//! A network profile, as NetworkManager will read it. HAOS deletes the working ones before it
//! tries this, so whatever NetworkManager would drop or misread is refused.

use std::net::IpAddr;

use serde::Serialize;

use super::doubts::{Doubts, Ipv4, is_an_access_point, is_physical, priority_of, starts_by_itself};
use super::{addresses, schema};
use crate::base::error::ensure;
use crate::base::text::printable;
use crate::base::{Error, Result};
use crate::format::keyfile::Keyfile;

pub const MAX_SSID_BYTES: usize = 32;
const ON_EVERY_PORT: &str = "3";

#[derive(Clone, Debug, Serialize)]
pub struct Profile {
    #[serde(rename = "type")]
    kind: String,
    pub wifi: Option<String>,
    /// With its prefix. `None` for DHCP.
    pub address: Option<String>,
    pub gateway: Option<String>,
    dns: Vec<IpAddr>,
    #[serde(skip)]
    pub uuid: Option<String>,
    #[serde(skip)]
    pub priority: i32,
    /// Whether it comes up by itself, and joins a network of somebody else's.
    #[serde(skip)]
    pub joins: bool,
    /// The one port that it is for.
    #[serde(skip)]
    port: Option<String>,
    /// IPv4's method, if that is neither a fixed address nor DHCP.
    #[serde(skip)]
    other_method: Option<String>,
    /// It brings up each network port that no other profile has taken.
    #[serde(skip)]
    pub is_for_every_port: bool,
    #[serde(skip)]
    pub doubts: Doubts,
}

/// The section of one version of IP.
#[derive(Default)]
struct IpFamily {
    fixed: Option<(IpAddr, u32)>,
    gateway: Option<IpAddr>,
    dns: Vec<IpAddr>,
    is_off: bool,
}

impl Profile {
    pub fn parse(text: &str) -> Result<Self> {
        let file = Keyfile::parse(text)?;
        ensure!(
            file.sections.iter().all(|name| schema::is_a_section(name)),
            "it has a [section] that is no part of a network's settings"
        );
        let mut unchecked = Vec::new();
        for setting in &file.settings {
            unchecked.extend((!schema::check(setting)?).then(|| setting.line.to_string()));
        }
        let kind = file
            .connection_type()
            .ok_or_else(|| Error::damage("it has no [connection] with a type"))?;
        check_the_connection(&file, &kind)?;
        let [v4, v6] = [IpFamily::of(&file, "ipv4")?, IpFamily::of(&file, "ipv6")?];
        let is_a_port =
            ["master", "controller"].iter().any(|key| file.get("connection", key).is_some());
        let dns = [&v4.dns[..], &v6.dns].concat();
        let ipv4 = Ipv4 { fixed: v4.fixed, gateway: v4.gateway, dns: &dns };
        let mut doubts = Doubts::about(&file, &ipv4);
        doubts.of_its_text.extend(
            (v4.is_off && !is_a_port && kind != "loopback").then(|| {
                "takes no IPv4 address from your router, and has none in its network".into()
            }),
        );
        doubts.of_its_text.extend((!unchecked.is_empty()).then(|| {
            format!("has settings that haos-clover cannot check, in line {}", unchecked.join(", "))
        }));

        let none = IpFamily::default();
        let shown = match () {
            () if is_a_port => &none,
            () if v4.fixed.is_some() => &v4,
            () => &v6,
        };
        let is_unmanaged = ["bridge", "tun"].contains(&&*kind);
        doubts
            .of_its_text
            .extend(is_unmanaged.then(|| format!("is for a {kind}, which HAOS never brings up")));
        let port = [
            ("connection", "interface-name"),
            ("ethernet", "mac-address"),
            ("wifi", "mac-address"),
        ];
        let port = port.into_iter().find_map(|(section, key)| file.get(section, key));
        let is_bound = port.is_some() || file.sections.contains("match");
        Ok(Self {
            wifi: file.ssid().map(|name| printable(String::from_utf8_lossy(&name))),
            address: shown.fixed.map(|(address, prefix)| format!("{address}/{prefix}")),
            gateway: shown
                .gateway
                .filter(|_| shown.fixed.is_some())
                .map(|gateway| gateway.to_string()),
            dns,
            uuid: file.get("connection", "uuid").map(|uuid| uuid.to_ascii_lowercase()),
            is_for_every_port: kind == "ethernet"
                && !is_bound
                && file.get("connection", "multi-connect").is_some_and(|how| how == ON_EVERY_PORT),
            priority: priority_of(&file),
            joins: starts_by_itself(&file)
                && !v4.is_off
                && is_physical(&kind)
                && !is_an_access_point(&file),
            port: port.or(is_bound.then(String::new)),
            other_method: match is_a_port {
                true => Some("left to its bridge or bond".into()),
                false => file.get("ipv4", "method").filter(|_| v4.is_off),
            },
            kind: printable(kind),
            doubts,
        })
    }

    /// Whether NetworkManager may take it in the place of `other`, which is another.
    pub fn rivals(&self, other: &Self) -> bool {
        let shares_a_port = self.port.is_none() || other.port.is_none() || self.port == other.port;
        self.joins && self.kind == other.kind && shares_a_port && self.priority >= other.priority
    }

    /// The PC may have no such port.
    pub fn is_for_one_port(&self) -> bool {
        self.port.is_some()
    }

    pub fn is_a_twin_of(&self, other: &Self) -> bool {
        self.uuid.is_some() && self.uuid == other.uuid
    }

    pub fn is_wired(&self) -> bool {
        self.kind == "ethernet"
    }

    /// `is_the_rest` if another profile comes before it on a cable.
    pub fn in_words(&self, is_the_rest: bool) -> String {
        let name = match &self.wifi {
            Some(name) => format!("Wi-Fi \"{name}\""),
            None if is_the_rest => "Any further cable".into(),
            None if self.is_wired() => "Cable".into(),
            None => self.kind.clone(),
        };
        let servers = Vec::from_iter(self.dns.iter().map(IpAddr::to_string));
        let facts = [
            Some(match (&self.address, &self.other_method) {
                (Some(address), _) => address.clone(),
                (None, Some(method)) => format!("IPv4 is {method}"),
                (None, None) => "an address by DHCP".into(),
            }),
            self.gateway.as_ref().map(|gateway| format!("gateway {gateway}")),
            (!servers.is_empty()).then(|| format!("DNS {}", servers.join(" and "))),
        ];
        format!("{name}: {}", facts.into_iter().flatten().collect::<Vec<_>>().join(", "))
    }
}

/// Even if NetworkManager could not read it.
pub fn has_a_password(text: &str) -> bool {
    let mut keys = text.lines().filter_map(|line| Some(line.split_once('=')?.0.trim()));
    keys.any(|key| {
        key.ends_with("psk")
            || key.ends_with("password")
            || key.ends_with("-key")
            || key.starts_with("wep-key")
    })
}

fn check_the_connection(file: &Keyfile, kind: &str) -> Result<()> {
    let (get, has) =
        (|section, key| file.get(section, key), |section| file.sections.contains(section));
    ensure!(
        is_physical(kind)
            || (schema::is_another_section(kind)
                && (has(kind) || ["bridge", "loopback"].contains(&kind))),
        "its type is neither ethernet nor wifi, in small letters, nor another that has its [section]"
    );
    ensure!(
        get("connection", "permissions").is_none_or(|users| users.is_empty()),
        "it has permissions, and so waits for a user to log in; delete that line"
    );
    let is_a_name = |name: String| {
        (1..16).contains(&name.len())
            && name.bytes().all(|c| c.is_ascii_alphanumeric() || b"-_.".contains(&c))
    };
    ensure!(
        get("connection", "interface-name").is_none_or(is_a_name),
        "its interface-name is none that Linux gives"
    );
    ensure!(
        !(file.is_true("ipv6", "may-fail") == Some(false)
            && get("ipv6", "method")
                .is_some_and(|method| method == "disabled" || method == "ignore")),
        "it demands IPv6, and switches that off"
    );
    if kind != "wifi" {
        ensure!(
            !has("wifi") && !has("wifi-security"),
            "it has a section for Wi-Fi, but its type is not wifi"
        );
        return Ok(());
    }
    ensure!(!has("ethernet"), "it has a section for a cable, but its type is wifi");
    ensure!(
        file.ssid().is_some_and(|name| (1..=MAX_SSID_BYTES).contains(&name.len())),
        "its [wifi] has no ssid of 1 to {MAX_SSID_BYTES} bytes"
    );
    let (management, password) = (get("wifi-security", "key-mgmt"), get("wifi-security", "psk"));
    ensure!(
        get("wifi-security", "psk-flags").is_none_or(|flags| flags == "0"),
        "its password is in a keyring, which HAOS lacks; put a line with psk= in the place of psk-flags"
    );
    let algorithm = get("wifi-security", "auth-alg");
    match management.as_deref() {
        None => {
            ensure!(
                !has("wifi-security") && get("wifi", "security").is_none(),
                "it has no [wifi-security] with a key-mgmt"
            );
        }
        Some(kind @ ("wpa-psk" | "sae")) => {
            let password =
                password.ok_or_else(|| Error::damage("its [wifi-security] has no psk"))?;
            ensure!(
                algorithm.is_none_or(|name| name == "open"),
                "with WPA, its auth-alg must be open"
            );
            if kind == "wpa-psk" {
                check_password(&password)?;
            }
        }
        Some(kind) => {
            ensure!(
                kind != "none" || get("wifi-security", "wep-key0").is_some(),
                "key-mgmt=none means WEP; for an open network, delete [wifi-security]"
            );
            ensure!(password.is_none(), "it has a psk, which its key-mgmt has no use for");
            ensure!(
                !kind.starts_with("wpa-eap") || has("802-1x"),
                "its key-mgmt needs an [802-1x] section"
            );
        }
    }
    Ok(())
}

impl IpFamily {
    fn of(file: &Keyfile, name: &str) -> Result<Self> {
        if !file.sections.contains(name) {
            return Ok(Self::default());
        }
        let wrong = |what: &'static str| {
            move |problem| Error::damage(format!("{what} in [{name}] is wrong: {problem}"))
        };
        let of_this_family = |address: IpAddr| {
            ensure!(address.is_ipv4() == (name == "ipv4"), "it is of the other version of IP");
            Ok(address)
        };
        let method = file
            .get(name, "method")
            .ok_or_else(|| Error::damage(format!("its [{name}] has no method")))?;
        let (mut all, mut gateway) = (Vec::new(), None);
        for value in address_values(file, name)? {
            let (own, beside) = address(&value).map_err(wrong("the address"))?;
            of_this_family(own.0).map_err(wrong("the address"))?;
            all.push(own);
            gateway = gateway.or(beside);
        }
        let first = all.first().copied();
        let gateway = file.get(name, "gateway").or(gateway).map(|text| {
            ensure!(!text.contains(char::is_whitespace), "it has a space");
            // An address that is a network of its own has its gateway outside that.
            let beside = |own: &(IpAddr, u32)| match own.1 < if own.0.is_ipv4() { 32 } else { 128 }
            {
                true => addresses::gateway_of(Some(*own), &text),
                false => addresses::host(&text).and_then(of_this_family),
            };
            all.iter()
                .map(beside)
                .reduce(Result::or)
                .unwrap_or_else(|| Err(Error::damage("there is no fixed address to go with it")))
        });
        let servers = file.get(name, "dns").unwrap_or_default();
        let dns = servers.split_terminator(';').map(|server| {
            let separators =
                || Error::damage("it must be addresses with only a semicolon between them");
            // A name for TLS may follow.
            of_this_family(
                server.split('#').next().unwrap_or_default().parse().map_err(|_| separators())?,
            )
        });
        let dns = dns.collect::<Result<Vec<_>>>().map_err(wrong("dns"))?;
        ensure!(
            method != "manual" || first.is_some(),
            "its [{name}] is manual, and has no address"
        );
        let takes_settings = ["auto", "manual", "dhcp"].contains(&&*method);
        ensure!(
            takes_settings || (dns.is_empty() && (first.is_none() || method == "shared")),
            "the method in its [{name}] allows no address or dns"
        );
        Ok(Self {
            fixed: first.filter(|_| method == "manual"),
            gateway: gateway.transpose().map_err(wrong("the gateway"))?,
            dns,
            is_off: !takes_settings,
        })
    }
}

/// In the order in which NetworkManager takes them.
fn address_values(file: &Keyfile, family: &str) -> Result<Vec<String>> {
    let mut keys = Vec::new();
    for setting in
        file.settings.iter().filter(|s| s.section == family && s.key.starts_with("address"))
    {
        let digits = setting.key.trim_start_matches("addresses").trim_start_matches("address");
        let number = digits.parse::<u16>().ok().filter(|number| number.to_string() == digits);
        ensure!(
            number.is_some() || digits.is_empty(),
            "line {} has no number that NetworkManager reads",
            setting.line
        );
        keys.push((number, &setting.key));
    }
    keys.sort();
    Ok(keys.into_iter().filter_map(|(_, key)| file.get(family, key)).collect())
}

/// With its prefix; and the gateway beside it.
fn address(value: &str) -> Result<((IpAddr, u32), Option<String>)> {
    ensure!(!value.contains(char::is_whitespace), "it has a space");
    // An older spelling has semicolons throughout.
    let parts = Vec::from_iter(value.strip_suffix(';').unwrap_or(value).split(['/', ',', ';']));
    let (own, prefix, gateway) = match parts[..] {
        [own] => (own, if own.contains(':') { "64" } else { "24" }, None),
        [own, prefix] | [own, prefix, "0.0.0.0" | "::"] => (own, prefix, None),
        [own, prefix, gateway] => (own, prefix, Some(gateway.into())),
        _ => return Err(Error::damage("it must be one address, its prefix and perhaps a gateway")),
    };
    ensure!(
        prefix.bytes().all(|c| c.is_ascii_digit()),
        "it needs a prefix such as /24, and no mask"
    );
    Ok((addresses::with_prefix(&format!("{own}/{prefix}"))?, gateway))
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
