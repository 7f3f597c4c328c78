//! A small read-only HTTP server: one request for each connection, and nothing that writes.

mod bars;
mod chart;
mod detail;
mod download;
mod html;
mod metrics;
mod page;
mod periods;
mod power;
mod query;
mod response;
mod routes;
mod view;

use std::any::Any;
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use meterhop_config::{Problem, Section, parse_listen};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};

use crate::board::Board;
use crate::output::{OutputKind, OutputSettings, OutputStart, StartedOutput};
use crate::report::Report;
pub use html::escape as escape_html;
pub use response::HttpResponse;
pub use routes::HttpRoute;

const DEFAULT_PORT: u16 = 8680;
const MOST_CONNECTIONS: usize = 32;
const LONGEST_REQUEST: usize = 8 * 1024;
const REQUEST_TIME: Duration = Duration::from_secs(3);
const RESPONSE_TIME: Duration = Duration::from_secs(20);

type AskReport = mpsc::Sender<oneshot::Sender<Report>>;

/// The `[http]` section.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct HttpConfig {
    /// Loopback, unless the file says otherwise.
    pub listen: SocketAddr,
}

impl HttpConfig {
    /// Reads and finishes the section.
    pub fn read(section: &Section<'_>) -> Result<HttpConfig, Problem> {
        let listen = section.parse("listen", |text| parse_listen(text, DEFAULT_PORT))?;
        section.finish().map(|()| HttpConfig {
            listen: listen.unwrap_or((Ipv4Addr::LOCALHOST, DEFAULT_PORT).into()),
        })
    }
}

pub(crate) static KIND: OutputKind =
    OutputKind { section: "http", read: |section, _| Ok(Box::new(HttpConfig::read(section)?)) };

impl OutputSettings for HttpConfig {
    fn is_like(&self, other: &dyn Any) -> bool {
        other.downcast_ref() == Some(self)
    }

    fn start(&self, _: OutputStart<'_>) -> StartedOutput {
        StartedOutput::HttpServer(self.listen)
    }
}

/// Runs until the program ends. It asks `reports` for each answer, and `state_dir` holds the
/// history for the plots.
pub async fn serve_http(listener: TcpListener, reports: AskReport, state_dir: PathBuf) {
    serve(listener, reports, state_dir, None).await;
}

/// As [`serve_http`], but /live.json comes from `board`, and so never waits for the SD card.
#[doc(hidden)]
pub async fn serve_http_of(
    board: Board,
    listener: TcpListener,
    reports: AskReport,
    state_dir: PathBuf,
) {
    serve(listener, reports, state_dir, Some(board)).await;
}

struct Sources {
    reports: AskReport,
    state_dir: PathBuf,
    board: Option<Board>,
    /// One request reads the history at a time, as each takes a thread and some memory.
    disk: Arc<Semaphore>,
}

async fn serve(
    listener: TcpListener,
    reports: AskReport,
    state_dir: PathBuf,
    board: Option<Board>,
) {
    let slots = Arc::new(Semaphore::new(MOST_CONNECTIONS));
    let sources =
        Arc::new(Sources { reports, state_dir, board, disk: Arc::new(Semaphore::new(1)) });
    while let Ok(slot) = Arc::clone(&slots).acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            sleep(Duration::from_secs(1)).await;
            continue;
        };
        let sources = Arc::clone(&sources);
        tokio::spawn(async move {
            let _ = timeout(RESPONSE_TIME, answer(stream, sources)).await;
            drop(slot);
        });
    }
}

/// The method and the target, or `None` for what is not HTTP.
async fn read_request(stream: &mut TcpStream) -> Option<(String, String)> {
    let mut buffer = vec![0; LONGEST_REQUEST];
    let mut filled = 0;
    loop {
        filled += stream.read(&mut buffer[filled..]).await.ok().filter(|count| *count > 0)?;
        let mut headers = [httparse::EMPTY_HEADER; 64];
        let mut request = httparse::Request::new(&mut headers);
        if request.parse(&buffer[..filled]).ok()?.is_complete() {
            return Some((request.method?.to_owned(), request.path?.to_owned()));
        }
    }
}

/// `None` if the daemon is stopping.
async fn respond(target: &str, sources: Arc<Sources>) -> Option<HttpResponse> {
    let route = match HttpRoute::parse(target) {
        Ok(route) => route,
        Err(not_found) => return Some(not_found),
    };
    if let (HttpRoute::Live { query }, Some(board)) = (&route, &sources.board) {
        return Some(routes::live(query, &board.snapshot()).unwrap_or_else(|refusal| refusal));
    }
    let turn = match route.reads_the_disk() {
        true => Some(Arc::clone(&sources.disk).acquire_owned().await.ok()?),
        false => None,
    };
    let (reply, report) = oneshot::channel();
    sources.reports.send(reply).await.ok()?;
    let report = report.await.ok()?;
    if turn.is_none() {
        return Some(route.respond(report, &sources.state_dir));
    }
    // This thread times the serial lines, and must not wait for the SD card.
    let read = move || {
        let _turn = turn;
        route.respond(report, &sources.state_dir)
    };
    spawn_blocking(read).await.ok()
}

async fn answer(mut stream: TcpStream, sources: Arc<Sources>) -> io::Result<()> {
    let request = timeout(REQUEST_TIME, read_request(&mut stream)).await?;
    let HttpResponse { status, content_type, body, file_name } = match &request {
        Some((method, target)) if method == "GET" || method == "HEAD" => {
            let response = respond(target, sources).await;
            response.unwrap_or_else(|| HttpResponse::unavailable(""))
        }
        Some(_) => HttpResponse::plain("405 Method Not Allowed", "This server is read-only.\n"),
        None => HttpResponse::plain("400 Bad Request", ""),
    };
    let disposition = file_name
        .map(|name| format!("Content-Disposition: attachment; filename*=UTF-8''{name}\r\n"));
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: {content_type}\r\nContent-Length: {}\r\nAllow: GET, HEAD\r\n{}\
         Cache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\nConnection: close\r\n\
         Content-Security-Policy: default-src 'none'; style-src 'unsafe-inline'; img-src data:\r\n\r\n",
        body.len(),
        disposition.unwrap_or_default()
    );
    let has_body = request.is_none_or(|(method, _)| method != "HEAD");
    let response = if has_body { head + &body } else { head };
    stream.write_all(response.as_bytes()).await?;
    stream.shutdown().await
}

#[cfg(test)]
mod tests;
