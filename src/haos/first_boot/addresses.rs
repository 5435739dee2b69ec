//! IP addresses that a computer on a network can have.

use std::net::{IpAddr, Ipv4Addr};

use crate::base::error::ensure;
use crate::base::{Error, Result};

pub fn host(text: &str) -> Result<IpAddr> {
    let address: IpAddr =
        text.trim().parse().map_err(|_| Error::refusal("it is not an IP address"))?;
    let is_reserved = matches!(address, IpAddr::V4(v4) if matches!(v4.octets()[0], 0 | 240..));
    let is_special = address.is_unspecified() || address.is_loopback() || address.is_multicast();
    ensure!(!is_reserved && !is_special, "no computer on a network can have that address");
    Ok(address)
}

/// The prefix may be written as a mask.
pub fn with_prefix(text: &str) -> Result<(IpAddr, u32)> {
    let (address, prefix) = text.split_once('/').unwrap_or((text, ""));
    let (address, prefix) = (host(address)?, prefix.trim());
    let is_of_one_link = matches!(address, IpAddr::V6(v6) if v6.is_unicast_link_local());
    ensure!(!is_of_one_link, "it is a link-local address, which no browser can open");
    let usual = usual_prefix(address);
    ensure!(!prefix.is_empty(), "it lacks its prefix, which in most homes is /{usual}");
    let mask = prefix.parse().ok().map(Ipv4Addr::to_bits).filter(|_| address.is_ipv4());
    let of_mask = mask.filter(|bits| bits.leading_ones() == bits.count_ones()).map(u32::count_ones);
    let width = bits(address).1;
    let prefix = of_mask.or(prefix.parse().ok()).filter(|prefix| (1..=width).contains(prefix));
    let prefix =
        prefix.ok_or_else(|| Error::refusal(format!("its prefix is not from 1 to {width}")))?;
    ensure_a_member(address, prefix).map(|()| (address, prefix))
}

pub fn gateway_of(fixed: Option<(IpAddr, u32)>, text: &str) -> Result<IpAddr> {
    let gateway = host(text)?;
    let (address, prefix) = fixed.ok_or_else(|| Error::refusal("it needs --ip"))?;
    let is_on_the_link =
        address.is_ipv6() && matches!(gateway, IpAddr::V6(v6) if v6.is_unicast_link_local());
    let is_near = is_on_the_link || is_within(gateway, (address, prefix));
    ensure!(is_near, "it is outside the network of {address}/{prefix}");
    ensure!(gateway != address, "it is the PC's own address");
    ensure_a_member(gateway, prefix).map(|()| gateway)
}

pub fn name_server_of(fixed: Option<(IpAddr, u32)>, text: &str) -> Result<IpAddr> {
    let server = host(text)?;
    let own = fixed.filter(|network| is_within(server, *network));
    own.map_or(Ok(()), |(_, prefix)| ensure_a_member(server, prefix)).map(|()| server)
}

/// An address and a router to show. They get pasted, so they are of the user's own network.
pub fn examples(ip: Option<&str>, gateway: Option<&str>) -> (String, String) {
    if let Some(Ok(own @ IpAddr::V6(_))) = ip.and_then(|text| text.split('/').next()).map(host) {
        let prefix = usual_prefix(own);
        if let Ok((own, _)) = with_prefix(&format!("{own}/{prefix}")) {
            return (format!("{own}/{prefix}"), "fe80::1".into());
        }
    }
    let (own, router) = (ip.and_then(octets_meant), gateway.and_then(octets_meant));
    // A public one is more likely a name server that was put in the wrong place.
    let router = router.filter(|all| {
        Ipv4Addr::from(*all).is_private() || own.is_some_and(|own| own[..3] == all[..3])
    });
    let [a, b, c, _] = router.or(own).unwrap_or([192, 168, 1, 0]);
    let last =
        |given: Option<[u8; 4]>| given.map(|all| all[3]).filter(|last| (1..255).contains(last));
    let router = last(router).unwrap_or(if last(own) == Some(1) { 254 } else { 1 });
    let own = last(own).filter(|own| *own != router).unwrap_or(if router == 50 { 51 } else { 50 });
    (format!("{a}.{b}.{c}.{own}/24"), format!("{a}.{b}.{c}.{router}"))
}

/// It may have a browser's scheme and port, a label's leading zeros, or a slip in its last number.
fn octets_meant(text: &str) -> Option<[u8; 4]> {
    text.split(['/', ':']).find_map(|part| {
        let mut numbers = part.trim().split(['.', ',']).map(|number| number.parse::<u8>().ok());
        let [a, b, c] = [numbers.next()??, numbers.next()??, numbers.next()??];
        host(&format!("{a}.{b}.{c}.1")).ok()?;
        Some([a, b, c, numbers.next().flatten().unwrap_or(0)])
    })
}

fn usual_prefix(address: IpAddr) -> u32 {
    if address.is_ipv4() { 24 } else { 64 }
}

fn is_within(address: IpAddr, (member, prefix): (IpAddr, u32)) -> bool {
    let network = |(bits, width): (u128, u32)| (width, bits >> width.saturating_sub(prefix));
    network(bits(address)) == network(bits(member))
}

fn ensure_a_member(address: IpAddr, prefix: u32) -> Result<()> {
    if let (IpAddr::V4(address), ..31) = (address, prefix) {
        let (own, all) = (address.to_bits() & (u32::MAX >> prefix), u32::MAX >> prefix);
        ensure!(own != 0, "that is the address of the network itself");
        ensure!(own != all, "that is the network's broadcast address");
    }
    Ok(())
}

/// And how many there are.
fn bits(address: IpAddr) -> (u128, u32) {
    match address {
        IpAddr::V4(address) => (address.to_bits().into(), 32),
        IpAddr::V6(address) => (address.to_bits(), 128),
    }
}
