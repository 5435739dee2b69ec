//! HTTP requests, with retries, that can be interrupted at any moment.

use std::io::Read;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::time::{Duration, Instant};

use ureq::tls::{PemItem, RootCerts, TlsConfig};

use super::proxy;
use crate::base::progress::{Observer, checkpoint};
use crate::base::text::printable;
use crate::base::{Bytes, Error, Result};
use crate::disk::os;

const ATTEMPTS: u32 = 4;
const FIRST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
const SILENCE_LIMIT: Duration = Duration::from_secs(30);
const POLL: Duration = Duration::from_millis(50);
const MAX_TEXT: Bytes = Bytes::mib(4);

pub struct Client<'a> {
    offline: bool,
    mirror: Option<&'a str>,
    pub(super) observer: &'a dyn Observer,
}

pub(super) enum Failure {
    /// Worth another try, perhaps after a pause that the server named.
    Passing(String, Option<Duration>),
    NotFound,
    Final(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Final(error)
    }
}

/// A response whose body is still arriving.
pub(super) struct Response<'a> {
    /// Where in the file the body starts.
    pub start: Bytes,
    pub len: Option<Bytes>,
    messages: Receiver<Message>,
    observer: &'a dyn Observer,
}

enum Message {
    Head {
        start: Bytes,
        len: Option<Bytes>,
    },
    /// Empty at the end of the body.
    Chunk(Vec<u8>),
    Failed(Failure),
}

impl<'a> Client<'a> {
    pub fn new(offline: bool, mirror: Option<&'a str>, observer: &'a dyn Observer) -> Self {
        Self { offline, mirror, observer }
    }

    /// Fails in offline mode.
    pub fn ensure_online(&self) -> Result<()> {
        if self.offline { Err(Error::refusal("offline mode is on")) } else { Ok(()) }
    }

    /// A small text file, or `None` if the server has no such file.
    pub fn text(&self, url: &str) -> Result<Option<String>> {
        self.retrying(
            || {
                let mut response = self.get(url, Bytes(0))?;
                let mut body = Vec::new();
                while let Some(chunk) = response.next_chunk()? {
                    body.extend(chunk);
                    if Bytes::of(&body) > MAX_TEXT {
                        return Err(
                            Error::limit(format!("it is over the limit of {MAX_TEXT}")).into()
                        );
                    }
                }
                Ok(String::from_utf8_lossy(&body).into())
            },
            || Bytes(0),
        )
    }

    /// Repeats `attempt` while it fails in a passing way. An attempt that got
    /// `further` than any before is not counted. `None` stands for "not found".
    pub(super) fn retrying<T>(
        &self,
        mut attempt: impl FnMut() -> Result<T, Failure>,
        further: impl Fn() -> Bytes,
    ) -> Result<Option<T>> {
        self.ensure_online()?;
        let (mut failures, mut furthest) = (0, further());
        loop {
            let (cause, asked) = match attempt() {
                Ok(value) => return Ok(Some(value)),
                Err(Failure::NotFound) => return Ok(None),
                Err(Failure::Final(error)) => return Err(error),
                Err(Failure::Passing(cause, asked)) => (cause, asked),
            };
            failures = if further() > furthest { 1 } else { failures + 1 };
            furthest = furthest.max(further());
            let pause = asked.unwrap_or(FIRST_PAUSE * (1 << (failures - 1)));
            if failures == ATTEMPTS || pause > LONGEST_PAUSE {
                return Err(Error::failure(cause));
            }
            self.observer.notice(&printable(format!("Trying again: {cause}.")));
            let until = Instant::now() + pause;
            while Instant::now() < until {
                checkpoint(self.observer)?;
                std::thread::sleep(POLL);
            }
        }
    }

    /// Asks for `url` from byte `from`. The server may start at 0 regardless.
    pub(super) fn get(&self, url: &str, from: Bytes) -> Result<Response<'a>, Failure> {
        let url = match self.mirror {
            Some(mirror) => url.replacen("https:/", mirror.trim_end_matches('/'), 1),
            None => url.into(),
        };
        let agent = agent(url.starts_with("https://"))?;
        // Sockets block, so they get a thread that Ctrl-C need not wait for.
        let (sender, messages) = sync_channel(16);
        let transfer = move || {
            if let Err(failure) = transfer(&agent, &url, from, &sender) {
                let _ = sender.send(Message::Failed(failure));
            }
        };
        std::thread::Builder::new().spawn(transfer).map_err(Error::failure)?;
        let mut response = Response { start: from, len: None, messages, observer: self.observer };
        if let Message::Head { start, len } = response.next_message()? {
            (response.start, response.len) = (start, len);
        }
        Ok(response)
    }
}

impl Response<'_> {
    pub fn next_chunk(&mut self) -> Result<Option<Vec<u8>>, Failure> {
        Ok(match self.next_message()? {
            Message::Chunk(chunk) if !chunk.is_empty() => Some(chunk),
            _ => None,
        })
    }

    fn next_message(&mut self) -> Result<Message, Failure> {
        loop {
            checkpoint(self.observer)?;
            match self.messages.recv_timeout(POLL) {
                Ok(Message::Failed(failure)) => return Err(failure),
                Ok(message) => return Ok(message),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Err(passing("the transfer stopped")),
            }
        }
    }
}

fn agent(https_only: bool) -> Result<ureq::Agent> {
    os::prepare_name_lookup();
    // rustls frowns on ring for lacking post-quantum key exchange. We send no secret,
    // and ring keeps the binary small and the build short.
    #[allow(deprecated)]
    let provider = rustls::crypto::ring::default_provider();
    let tls = TlsConfig::builder()
        .unversioned_rustls_crypto_provider(Arc::new(provider))
        .root_certs(root_certificates()?);
    let config = ureq::Agent::config_builder()
        .tls_config(tls.build())
        .proxy(proxy::chosen(https_only)?)
        .https_only(https_only)
        .http_status_as_error(false)
        .user_agent("haos-clover")
        .timeout_resolve(Some(SILENCE_LIMIT))
        .timeout_connect(Some(SILENCE_LIMIT))
        .timeout_per_read(Some(SILENCE_LIMIT))
        .timeout_per_write(Some(SILENCE_LIMIT));
    Ok(config.build().new_agent())
}

/// The built-in roots, unless `SSL_CERT_FILE` names others.
fn root_certificates() -> Result<RootCerts> {
    let Some(path) = std::env::var_os("SSL_CERT_FILE").filter(|path| !path.is_empty()) else {
        return Ok(RootCerts::WebPki);
    };
    let pem = std::fs::read(&path)
        .map_err(|error| Error::io(format!("read SSL_CERT_FILE ({})", path.display()), error))?;
    let certificates =
        ureq::tls::parse_pem(&pem).map_while(Result::ok).filter_map(|item| match item {
            PemItem::Certificate(certificate) => Some(certificate),
            _ => None,
        });
    Ok(RootCerts::new_with_certs(&certificates.collect::<Vec<_>>()))
}

fn transfer(
    agent: &ureq::Agent,
    url: &str,
    from: Bytes,
    sender: &SyncSender<Message>,
) -> Result<(), Failure> {
    let mut request = agent.get(url);
    if from > Bytes(0) {
        request = request.header("Range", format!("bytes={}-", from.0));
    }
    let response = request.call().map_err(classify)?;
    let header = |name| response.headers().get(name).and_then(|value| value.to_str().ok());
    let resumes =
        header("content-range").is_some_and(|r| r.starts_with(&format!("bytes {}-", from.0)));
    let status = response.status();
    let answered = format!("the server answered {status}");
    let pause = header("retry-after").and_then(|text| text.parse().ok()).map(Duration::from_secs);
    let start = match status.as_u16() {
        200 => Bytes(0),
        206 if resumes => from,
        206 | 416 if from > Bytes(0) => return transfer(agent, url, Bytes(0), sender),
        404 | 410 => return Err(Failure::NotFound),
        403 if pause.is_some() => {
            return Err(Failure::Passing("the server's rate limit is reached".into(), pause));
        }
        403 if header("x-ratelimit-remaining") == Some("0") => {
            return Err(Error::failure("the server's rate limit is used up for now").into());
        }
        429 => return Err(Failure::Passing("the server's rate limit is reached".into(), pause)),
        408 | 500..=599 => return Err(Failure::Passing(answered, pause)),
        _ => return Err(Error::failure(answered).into()),
    };
    let mut message = Message::Head { start, len: response.body().content_length().map(Bytes) };
    let mut body = response.into_body().into_reader();
    loop {
        let is_last = matches!(&message, Message::Chunk(chunk) if chunk.is_empty());
        if sender.send(message).is_err() || is_last {
            return Ok(());
        }
        let mut chunk = vec![0; 64 << 10];
        let count =
            body.read(&mut chunk).map_err(|e| passing(format!("the connection broke ({e})")))?;
        chunk.truncate(count);
        message = Message::Chunk(chunk);
    }
}

fn classify(error: ureq::Error) -> Failure {
    use ureq::Error as E;
    match error {
        // The usual cause on an old PC is a flat clock battery.
        _ if error.to_string().contains("certificate") => {
            Error::failure(format!("{error}; check that this PC's date is right")).into()
        }
        E::Io(_) | E::Timeout(_) | E::HostNotFound | E::ConnectionFailed | E::Protocol(_) => {
            passing(format!("the connection failed ({error})"))
        }
        _ => Error::failure(error).into(),
    }
}

fn passing(cause: impl Into<String>) -> Failure {
    Failure::Passing(cause.into(), None)
}
