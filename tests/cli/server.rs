//! A loopback mirror that can misbehave.

use std::collections::{BTreeMap, VecDeque};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

#[derive(Clone)]
pub enum Reply {
    /// Honours a range.
    File(Vec<u8>),
    IgnoringRanges(Vec<u8>),
    /// Hangs up after this many bytes of the body.
    CutAfter(Vec<u8>, usize),
    /// Sends the head, and then nothing until the client leaves.
    Stall,
    /// A status line's code, and headers that each end in CR LF.
    Status(u16, String),
}

#[derive(Default)]
struct State {
    /// The last reply for a path is repeated.
    routes: BTreeMap<String, VecDeque<Reply>>,
    /// Each request's target, and the start of its range.
    requests: Vec<(String, usize)>,
}

pub struct Server {
    pub url: String,
    state: Arc<Mutex<State>>,
}

impl Server {
    pub fn start(tls: Option<Arc<rustls::ServerConfig>>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!(
            "http{}://{}",
            if tls.is_some() { "s" } else { "" },
            listener.local_addr().unwrap()
        );
        let state = Arc::<Mutex<State>>::default();
        let shared = state.clone();
        std::thread::spawn(move || {
            for socket in listener.incoming().flatten() {
                let (state, tls) = (shared.clone(), tls.clone());
                std::thread::spawn(move || {
                    match tls.map(|tls| rustls::ServerConnection::new(tls).unwrap()) {
                        Some(session) => {
                            serve(&mut rustls::StreamOwned::new(session, socket), &state)
                        }
                        None => serve(&mut &socket, &state),
                    }
                });
            }
        });
        Self { url, state }
    }

    pub fn route(&self, path: &str, replies: impl IntoIterator<Item = Reply>) {
        self.state.lock().unwrap().routes.insert(path.into(), replies.into_iter().collect());
    }

    /// Where each request for `path` asked to start.
    pub fn requests(&self, path: &str) -> Vec<usize> {
        let requests = &self.state.lock().unwrap().requests;
        requests
            .iter()
            .filter(|(target, _)| target.ends_with(path))
            .map(|(_, from)| *from)
            .collect()
    }
}

trait Socket: Read + Write {}
impl<T: Read + Write> Socket for T {}

fn serve(stream: &mut dyn Socket, state: &Mutex<State>) -> Option<()> {
    let mut stream = BufReader::new(stream);
    if stream.fill_buf().ok()?.first() == Some(&5) {
        // As a SOCKS proxy too, it tunnels to itself. Each request arrives in one piece.
        for reply in [&[5, 0][..], &[5, 0, 0, 1, 127, 0, 0, 1, 0, 0]] {
            let len = stream.fill_buf().ok()?.len();
            stream.consume(len);
            stream.get_mut().write_all(reply).ok()?;
        }
        state.lock().unwrap().requests.push(("SOCKS".into(), 0));
    }
    let head: Vec<String> =
        (&mut stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let target = head.first()?.split(' ').nth(1)?;
    let range = head.iter().find_map(|line| {
        line.to_lowercase().strip_prefix("range: bytes=")?.strip_suffix('-')?.parse().ok()
    });
    let from: usize = range.unwrap_or(0);
    let reply = {
        let mut state = state.lock().unwrap();
        state.requests.push((target.into(), from));
        state.routes.get_mut(target).and_then(|replies| {
            if replies.len() > 1 { replies.pop_front() } else { replies.front().cloned() }
        })
    };
    if head[0].starts_with("CONNECT") {
        // As a proxy, it tunnels to itself.
        stream.get_mut().write_all(b"HTTP/1.1 200 OK\r\n\r\n").ok()?;
        return serve(stream.into_inner(), state);
    }
    let ranged = |file: &[u8]| match from {
        0 => (200, String::new(), file.to_vec()),
        _ if from >= file.len() => (416, String::new(), Vec::new()),
        _ => (
            206,
            format!("Content-Range: bytes {from}-{}/{}\r\n", file.len() - 1, file.len()),
            file[from..].to_vec(),
        ),
    };
    let ((code, headers, body), sent) = match &reply {
        Some(Reply::File(file)) => (ranged(file), usize::MAX),
        Some(Reply::IgnoringRanges(file)) => ((200, String::new(), file.clone()), usize::MAX),
        Some(Reply::CutAfter(file, sent)) => (ranged(file), *sent),
        Some(Reply::Stall) => (ranged(&[0; 9]), 0),
        Some(Reply::Status(code, headers)) => ((*code, headers.clone(), Vec::new()), 0),
        None => ((404, String::new(), Vec::new()), 0),
    };
    let head = format!(
        "HTTP/1.1 {code} X\r\nConnection: close\r\nContent-Length: {}\r\n{headers}\r\n",
        body.len()
    );
    let socket = stream.get_mut();
    socket
        .write_all(&[head.as_bytes(), &body[..sent.min(body.len())]].concat())
        .and_then(|()| socket.flush())
        .ok()?;
    matches!(reply, Some(Reply::Stall)).then(|| drop(socket.read(&mut [0])))
}
