//! The local socket behind `status` and `ctl`: one line of JSON each way.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use meterhop_outputs::Report;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

pub const PATIENCE: Duration = Duration::from_secs(10);
const LONGEST_REQUEST: u64 = 16 * 1024;
const MOST_CLIENTS: usize = 8;

#[derive(Serialize, Deserialize)]
pub struct Control {
    pub device: Option<String>,
    pub words: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub enum Request {
    Status { as_json: bool },
    Control(Control),
}

pub type Answer = Result<Value, String>;
type Controls = mpsc::Sender<(Control, oneshot::Sender<Answer>)>;
type Reports = mpsc::Sender<oneshot::Sender<Report>>;

/// A socket's path is limited to 107 bytes, so a longer one is reached through its open folder.
pub fn with_short_path<T>(path: &Path, act: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    match (path.parent(), path.file_name()) {
        (Some(folder), Some(name)) if path.as_os_str().len() > 100 => {
            let folder = File::open(folder)?;
            act(&Path::new(&format!("/proc/self/fd/{}", folder.as_raw_fd())).join(name))
        }
        _ => act(path),
    }
}

fn bind(path: &Path) -> io::Result<UnixListener> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    with_short_path(path, |path| {
        let is_socket =
            path.symlink_metadata().is_ok_and(|metadata| metadata.file_type().is_socket());
        if is_socket && std::os::unix::net::UnixStream::connect(path).is_err() {
            fs::remove_file(path)?;
        }
        let listener = UnixListener::bind(path)?;
        fs::set_permissions(path, Permissions::from_mode(0o660)).map(|()| listener)
    })
}

/// Removes the socket when dropped.
pub(super) struct ControlSocket(Option<PathBuf>);

impl ControlSocket {
    /// The daemon goes on without the socket if it cannot be made.
    pub(super) fn open(
        path: &Path,
        reports: Reports,
    ) -> (ControlSocket, mpsc::Receiver<(Control, oneshot::Sender<Answer>)>) {
        let (controls, requests) = mpsc::channel(MOST_CLIENTS);
        let bound = bind(path).map(|listener| tokio::spawn(serve(listener, controls, reports)));
        if let Err(error) = &bound {
            tracing::error!(
                "cannot make {}: {error}; status and ctl will not work until control_socket names a writable place",
                path.display()
            );
        }
        (ControlSocket(bound.ok().map(|_| path.to_owned())), requests)
    }
}

impl Drop for ControlSocket {
    fn drop(&mut self) {
        let _ = self.0.take().map(fs::remove_file);
    }
}

async fn serve(listener: UnixListener, controls: Controls, reports: Reports) {
    let mut clients = JoinSet::new();
    loop {
        if clients.len() >= MOST_CLIENTS {
            clients.join_next().await;
        }
        match listener.accept().await {
            Ok((stream, _)) => drop(
                clients
                    .spawn(timeout(PATIENCE, converse(stream, controls.clone(), reports.clone()))),
            ),
            Err(_) => sleep(Duration::from_secs(1)).await,
        }
    }
}

async fn answer(request: Request, controls: Controls, reports: Reports) -> Option<Answer> {
    match request {
        Request::Control(control) => {
            let (reply, answer) = oneshot::channel();
            controls.send((control, reply)).await.ok()?;
            answer.await.ok()
        }
        Request::Status { as_json } => {
            let (reply, report) = oneshot::channel();
            reports.send(reply).await.ok()?;
            let report = report.await.ok()?;
            Some(Ok(if as_json {
                serde_json::to_value(report).ok()?
            } else {
                report.to_string().into()
            }))
        }
    }
}

async fn converse(mut stream: UnixStream, controls: Controls, reports: Reports) -> io::Result<()> {
    let mut line = String::new();
    BufReader::new((&mut stream).take(LONGEST_REQUEST)).read_line(&mut line).await?;
    let answer = match serde_json::from_str(&line) {
        Ok(request) => answer(request, controls, reports)
            .await
            .unwrap_or_else(|| Err("the daemon is stopping".to_owned())),
        Err(_) => {
            Err("the daemon cannot read the request; it is too long, or from another version"
                .to_owned())
        }
    };
    stream.write_all(&serde_json::to_vec(&answer)?).await
}
