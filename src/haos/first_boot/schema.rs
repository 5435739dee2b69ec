//! The settings that NetworkManager knows, and the values that it takes for the usual ones. It
//! passes over anything else without a word, or drops the whole profile.

use std::ops::RangeInclusive;

use crate::base::error::ensure;
use crate::base::{Error, Result};
use crate::format::keyfile::{self, Setting};

enum ValueKind {
    Truth,
    Number(RangeInclusive<i64>),
    OneOf(&'static str),
    Uuid,
    Mac,
    Text,
    /// The profile checks it together with others.
    Tied,
    /// Only the name is known. NetworkManager rejects many of these if they are empty.
    Unchecked,
    /// The same, but older NetworkManagers write it even if it is empty.
    List,
}
use ValueKind::*;

const SECONDS: ValueKind = Number(0..=i32::MAX as i64);
/// Section, kind, and the keys of that kind. `ip` is both `ipv4` and `ipv6`.
const KEYS: &[(&str, ValueKind, &str)] = &[
    ("connection", Truth, "autoconnect read-only"),
    ("connection", Text, "id stable-id zone"),
    ("connection", Tied, "type interface-name permissions"),
    ("connection", Uuid, "uuid"),
    ("connection", Number(-999..=999), "autoconnect-priority"),
    ("connection", Number(-1..=i32::MAX as i64), "autoconnect-retries auth-retries"),
    ("connection", Number(-1..=2), "mdns llmnr"),
    ("connection", Number(0..=3), "multi-connect"),
    ("connection", Number(0..=i64::MAX), "timestamp"),
    (
        "connection",
        Unchecked,
        "autoconnect-ports autoconnect-slaves controller dns-over-tls dnssec down-on-poweroff \
      gateway-ping-timeout ip-ping-addresses ip-ping-addresses-require-all ip-ping-timeout lldp master metered \
      mptcp-flags mud-url port-type slave-type wait-activation-delay wait-device-timeout",
    ),
    ("connection", List, "secondaries"),
    ("ethernet", List, "mac-address-blacklist mac-address-denylist"),
    ("ethernet", Truth, "auto-negotiate"),
    ("ethernet", Mac, "mac-address"),
    ("ethernet", SECONDS, "mtu"),
    (
        "ethernet",
        Unchecked,
        "accept-all-mac-addresses assigned-mac-address cloned-mac-address duplex \
      generate-mac-address-mask port speed wake-on-lan wake-on-lan-password",
    ),
    ("wifi", List, "mac-address-blacklist mac-address-denylist seen-bssids"),
    ("wifi", Truth, "hidden"),
    ("wifi", Tied, "ssid"),
    ("wifi", Mac, "mac-address bssid"),
    ("wifi", OneOf("infrastructure ap adhoc mesh"), "mode"),
    ("wifi", OneOf("a bg"), "band"),
    ("wifi", Number(0..=3), "powersave"),
    ("wifi", SECONDS, "mtu"),
    ("wifi", OneOf("802-11-wireless-security"), "security"),
    (
        "wifi",
        Unchecked,
        "ap-isolation assigned-mac-address channel channel-width cloned-mac-address \
      generate-mac-address-mask mac-address-randomization rate \
      tx-power wake-on-wlan",
    ),
    (
        "wifi-security",
        OneOf("wpa-psk sae owe wpa-eap wpa-eap-suite-b-192 ieee8021x none"),
        "key-mgmt",
    ),
    ("wifi-security", OneOf("open shared leap"), "auth-alg"),
    ("wifi-security", List, "group pairwise proto"),
    ("wifi-security", Text, "psk"),
    ("wifi-security", Tied, "psk-flags"),
    (
        "wifi-security",
        Unchecked,
        "fils leap-password leap-password-flags leap-username pmf \
      wep-key-flags wep-key-type wep-key0 wep-key1 wep-key2 wep-key3 wep-tx-keyidx wps-method",
    ),
    ("ipv4", OneOf("auto manual link-local shared disabled"), "method"),
    ("ipv6", OneOf("auto manual link-local shared disabled ignore dhcp"), "method"),
    ("ipv6", OneOf("eui64 stable-privacy default default-or-eui64 0 1 2 3"), "addr-gen-mode"),
    ("ipv6", Number(-1..=2), "ip6-privacy"),
    ("ip", Truth, "dhcp-send-hostname ignore-auto-dns ignore-auto-routes may-fail never-default"),
    ("ip", List, "dns-options dns-search"),
    ("ip", Tied, "address addresses gateway dns"),
    ("ip", Number(-1..=u32::MAX as i64), "route-metric"),
    ("ip", SECONDS, "dhcp-timeout"),
    (
        "ip",
        Unchecked,
        "auto-route-ext-gw dad-timeout dhcp-client-id dhcp-dscp dhcp-duid dhcp-fqdn dhcp-hostname \
      dhcp-hostname-flags dhcp-iaid dhcp-ipv6-only-preferred dhcp-pd-hint dhcp-reject-servers dhcp-send-hostname-v2 \
      dhcp-send-release dhcp-vendor-class-identifier dns-priority forwarding link-local mtu \
      ra-timeout replace-local-rule required-timeout route route_options route-table routed-dns routes routing-rule \
      shared-dhcp-lease-time shared-dhcp-range temp-preferred-lifetime temp-valid-lifetime token",
    ),
    ("proxy", Unchecked, "browser-only method pac-script pac-url"),
];
/// Nothing in these is checked. Most are types of profile too.
const OTHER_SECTIONS: &str = "802-1x bluetooth bond bond-port bridge bridge-port dcb dummy ethtool gsm hostname \
    infiniband ip-tunnel link loopback macsec macvlan match ppp pppoe serial tc team team-port tun user vlan vpn vpn-secrets \
    vrf vxlan wireguard";

pub fn is_another_section(name: &str) -> bool {
    OTHER_SECTIONS.split_whitespace().any(|known| known == name)
        || name.starts_with("wireguard-peer.")
}

pub fn is_a_section(name: &str) -> bool {
    is_another_section(name) || (name != "ip" && KEYS.iter().any(|(known, ..)| *known == name))
}

/// Returns whether there was a rule to check it by.
pub fn check(setting: &Setting) -> Result<bool> {
    let Setting { line, section, key, value } = setting;
    let Some(text) = keyfile::unescaped(value) else {
        return Err(Error::damage(format!(
            "line {line} has a backslash, which must be written twice"
        )));
    };
    ensure!(
        !value.replace('\t', " ").contains(" # "),
        r"line {line} has a # that counts as part of its value. Give a comment a line of its own; if the # does belong there, write \s for the space before it"
    );
    if is_another_section(section) {
        return Ok(false);
    }
    // Addresses and routes are numbered.
    let is_a_list = ["address", "route", "routing-rule"].iter().any(|list| key.starts_with(list));
    let name = if is_a_list { key.replace(|c: char| c.is_ascii_digit(), "") } else { key.clone() };
    let is_here = |known: &str| known == section || (known == "ip" && section.starts_with("ipv"));
    let rule = KEYS
        .iter()
        .find(|(known, _, keys)| is_here(known) && keys.split_whitespace().any(|key| key == name));
    let Some((_, kind, _)) = rule else {
        return Err(Error::damage(format!(
            "line {line} is no setting that NetworkManager knows in [{section}]"
        )));
    };
    let is_hex = |groups: &[usize], separator| {
        text.split(separator).map(str::len).eq(groups.iter().copied())
            && text.chars().all(|c| c.is_ascii_hexdigit() || c == separator)
    };
    let is_plain = |number: &i64| number.to_string() == text;
    let (holds, wanted) = match kind {
        Truth => (["true", "false", "1", "0"].contains(&&**value), "true or false".into()),
        Number(range) => (
            value.parse().is_ok_and(|number| range.contains(&number) && is_plain(&number)),
            format!("a number from {} to {}", range.start(), range.end()),
        ),
        OneOf(words) => (words.split(' ').any(|word| word == text), format!("one of: {words}")),
        Uuid => (is_hex(&[8, 4, 4, 4, 12], '-'), "a UUID, as uuidgen makes them".into()),
        Mac => (is_hex(&[2; 6], ':'), "six pairs of hexadecimal digits, with colons".into()),
        Text => (!text.is_empty(), "some text".into()),
        Tied => return Ok(true),
        List => return Ok(text.is_empty()),
        Unchecked if !text.is_empty() => return Ok(false),
        Unchecked => (false, "given a value, or else the line be deleted".into()),
    };
    ensure!(holds, "in line {line}, {name} must be {wanted}");
    Ok(true)
}
