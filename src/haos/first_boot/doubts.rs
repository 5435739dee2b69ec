//! What NetworkManager accepts in a profile, although it may leave the PC out of reach.

use std::net::IpAddr;

use crate::base::text::printable;
use crate::format::keyfile::Keyfile;

/// The least that IPv4 works with.
const MIN_MTU: u32 = 576;

/// Each continues a sentence about the profile.
#[derive(Clone, Debug, Default)]
pub struct Doubts {
    /// These also arise from the options.
    pub of_its_values: Vec<String>,
    /// These arise only in a file that a person has written.
    pub of_its_text: Vec<String>,
}

/// What a profile says of IPv4.
pub struct Ipv4<'a> {
    /// With its prefix.
    pub fixed: Option<(IpAddr, u32)>,
    pub gateway: Option<IpAddr>,
    /// Of either version.
    pub dns: &'a [IpAddr],
}

impl Doubts {
    pub fn about(file: &Keyfile, ipv4: &Ipv4) -> Self {
        let of_its_values =
            odd_values(file).chain(odd_network(ipv4)).chain(no_internet(file, ipv4)).collect();
        Self { of_its_values, of_its_text: bindings(file).chain(pitfalls(file)).collect() }
    }
}

/// A name or password with what a copy, a shell or a comment has added to it.
fn odd_values(file: &Keyfile) -> impl Iterator<Item = String> {
    const QUOTES: &str = "\"'`´‘’‚“”„«»‹›";
    let is_quoted = |text: &str| {
        text.starts_with(|c| QUOTES.contains(c)) && text.ends_with(|c| QUOTES.contains(c))
    };
    let is_unseen = |c: char| {
        (c.is_whitespace() && c != ' ')
            || matches!(
                c,
                '\u{AD}' | '\u{200B}'..='\u{200F}' | '\u{2060}' | '\u{FEFF}' | '\u{FFFD}'
            )
    };
    let name = file.ssid().map(|name| String::from_utf8_lossy(&name).into_owned());
    let values = [("name", name), ("password", file.get("wifi-security", "psk"))];
    values.into_iter().filter_map(move |(what, value)| {
        let value = value?;
        let oddity = match &value {
            text if text.contains(is_unseen) => "an invisible character or an unusual space",
            // As the `echo` of Windows writes it.
            text if is_quoted(text.trim()) && text.trim() != text => "a space and quotes around it",
            text if text.trim() != text => "a space at one end",
            text if is_quoted(text) => "quotes around it",
            text if text.contains(" #") => "a # behind a space",
            _ => return None,
        };
        Some(format!("has a Wi-Fi {what} with {oddity}, which counts as part of that {what}"))
    })
}

fn odd_network(ipv4: &Ipv4) -> Option<String> {
    let Some((IpAddr::V4(address), prefix)) = ipv4.fixed else { return None };
    let is_like_a_routers =
        |own| matches!(own, IpAddr::V4(own) if matches!(own.octets()[3], 1 | 254));
    Some(match address.octets() {
        [172, 30, third @ (32 | 33 | 232 | 233), _] => {
            format!("has an address in 172.30.{}.0/23, which HAOS's own Docker uses", third & !1)
        }
        _ if !(8..=30).contains(&prefix) => format!(
            "has the prefix /{prefix}, with which the PC may be out of reach; most homes have /24"
        ),
        _ if !address.is_private() => {
            format!(
                "has the address {address}, although most homes have one that begins with 192.168 or 10"
            )
        }
        [.., 1] if !ipv4.gateway.is_some_and(is_like_a_routers) => {
            format!("gives the PC the address {address}, which is usually the router's")
        }
        _ => return None,
    })
}

fn no_internet(file: &Keyfile, Ipv4 { fixed, gateway, dns }: &Ipv4) -> Option<String> {
    let is_set = |key| file.is_true("ipv4", key) == Some(true);
    let own = fixed.map(|(address, _)| address);
    let is_on_the_pc = |server: &IpAddr| server.is_loopback() || Some(*server) == own;
    let is_given_a_route =
        if fixed.is_some() { gateway.is_some() } else { !is_set("ignore-auto-routes") };
    // Netplan writes the gateway so.
    let has_its_own_route = file.settings.iter().any(|setting| {
        setting.section == "ipv4"
            && setting.key.starts_with("route")
            && setting.value.starts_with("0.0.0.0/")
    });
    let is_told_a_server = fixed.is_none() && !is_set("ignore-auto-dns");
    let lack = match () {
        () if !has_its_own_route && (!is_given_a_route || is_set("never-default")) => {
            "uses no gateway (--gateway, or a profile's gateway=)"
        }
        () if !is_told_a_server && dns.iter().all(is_on_the_pc) => {
            "has no name server outside the PC"
        }
        () => return None,
    };
    Some(format!(
        "{lack}, so it alone does not reach the Internet, which a new Home Assistant needs"
    ))
}

/// A profile that was exported is often tied to the computer that it came from.
fn bindings(file: &Keyfile) -> impl Iterator<Item = String> {
    const KEYS: [(&str, &str, &str); 5] = [
        ("connection", "interface-name", "HAOS has the port"),
        ("ethernet", "mac-address", "the PC has a port with the hardware address"),
        ("wifi", "mac-address", "the PC has a Wi-Fi adapter with the hardware address"),
        ("wifi", "bssid", "it reaches the access point"),
        ("wifi", "band", "the PC and the router both have the band"),
    ];
    // A tunnel, a bond or a VLAN makes the port that it names.
    let needs_a_port = file.connection_type().is_some_and(|kind| is_physical(&kind));
    KEYS.into_iter().filter(move |_| needs_a_port).filter_map(|(section, key, condition)| {
        Some(format!("comes up only if {condition} {}", printable(file.get(section, key)?)))
    })
}

fn pitfalls(file: &Keyfile) -> impl Iterator<Item = String> {
    let number = |section, key| file.get(section, key)?.parse::<i64>().ok();
    let has_a_backslash = |value: &str| {
        let unescaped = value.replace(r"\\", "");
        unescaped.split(r"\s").skip(1).any(|rest| rest.starts_with(char::is_alphanumeric))
            && !value.starts_with(r"\s")
    };
    let is_too_small =
        |section| number(section, "mtu").is_some_and(|mtu| (1..MIN_MTU.into()).contains(&mtu));
    let all = [
        (is_an_access_point(file), "makes a Wi-Fi network of its own, and does not join yours"),
        (
            file.settings.iter().any(|s| s.key == "psk" && has_a_backslash(&s.value)),
            r"has \s in its psk, which stands for a space; a backslash must be written twice",
        ),
        (
            file.get("ipv4", "method").is_none_or(|method| method == "auto")
                && file
                    .settings
                    .iter()
                    .any(|s| s.section == "ipv4" && s.key.starts_with("address")),
            "has an address beside method=auto, so it still depends on the router; a fixed one needs method=manual",
        ),
        (!starts_by_itself(file), "has autoconnect off, so it will not come up"),
        (
            priority_of(file) > 0,
            "has an autoconnect-priority above 0, which undoes your later changes in Home Assistant at every boot",
        ),
        (
            priority_of(file) == super::MADE_UP,
            "has the autoconnect-priority of the profile that NetworkManager makes up, which may be taken instead",
        ),
        (
            matches!(number("connection", "mdns"), Some(0 | 1)),
            "has an mdns below 2, so the PC may not answer to its .local name; your router lists its address",
        ),
        (
            file.is_true("ipv6", "may-fail") == Some(false),
            "has may-fail off for IPv6, so it does not come up on a network without that",
        ),
        (
            matches!(number("ipv4", "dhcp-timeout"), Some(1..10)),
            "has a dhcp-timeout that a router may well exceed",
        ),
        (
            ["ethernet", "wifi"].into_iter().any(is_too_small),
            "has an mtu that is too small to work",
        ),
    ];
    all.into_iter().filter(|(holds, _)| *holds).map(|(_, doubt)| doubt.into())
}

pub fn is_physical(kind: &str) -> bool {
    ["ethernet", "wifi"].contains(&kind)
}

pub fn priority_of(file: &Keyfile) -> i32 {
    file.get("connection", "autoconnect-priority")
        .and_then(|number| number.parse().ok())
        .unwrap_or(0)
}

pub fn is_an_access_point(file: &Keyfile) -> bool {
    file.get("wifi", "mode").is_some_and(|mode| mode != "infrastructure")
}

pub fn starts_by_itself(file: &Keyfile) -> bool {
    file.is_true("connection", "autoconnect").unwrap_or(true)
}
