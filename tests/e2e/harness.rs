use std::ffi::OsStr;
use std::fs;
use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use meterhop_engine::{Direction, profile_kind};
use meterhop_obis::Protocol;
use meterhop_port::Line;
use meterhop_sim::telegrams::{SmlEntry, SmlFile};
use meterhop_sim::{Meter, Running, UdpNetwork, Uplink};
use meterhop_test_support::{ABP, ABP_KEYS, BERLIN, OTAA, OTAA_KEYS};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_meterhop");
/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(90);

#[derive(Debug)]
pub struct Ran {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Ran {
    pub fn of(command: &mut Command, input: &[u8]) -> Ran {
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut stdin = child.stdin.take().unwrap();
        let input = input.to_vec();
        std::thread::spawn(move || stdin.write_all(&input));
        let output = child.wait_with_output().unwrap();
        let [out, err] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Ran { code: output.status.code().unwrap_or(-1), out, err }
    }

    #[track_caller]
    pub fn ok(self) -> Ran {
        assert_eq!(self.code, 0, "{self:?}");
        self
    }

    #[track_caller]
    pub fn fails(self, code: i32, words: &[&str]) -> Ran {
        assert!(
            self.code == code && words.iter().all(|word| self.err.contains(word)),
            "wanted {code} and {words:?}: {self:?}"
        );
        self
    }

    pub fn lines(&self) -> Vec<Value> {
        self.out.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

pub fn meterhop(words: &str) -> Ran {
    meterhop_with(words, b"")
}

pub fn meterhop_with(words: &str, input: &[u8]) -> Ran {
    Ran::of(Command::new(BINARY).args(words.split_whitespace()), input)
}

/// As a user to whom file permissions apply, from a copy that this user can reach.
pub fn unprivileged(folder: &Path) -> Command {
    let mut command = Command::new(BINARY);
    if nix::unistd::geteuid().is_root() {
        Ran::of(Command::new("install").args([BINARY.as_ref(), folder.as_os_str()]), b"").ok();
        command = Command::new(folder.join("meterhop"));
        command.uid(65534).gid(65534);
    }
    command
}

/// A script of this folder, under the Python that has the peers' packages.
pub fn python(script: &str) -> Command {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let own = std::env::var_os("METERHOP_PYTHON");
    let mut command = Command::new(own.map_or(root.join("target/lint/bin/python"), Into::into));
    command.arg(root.join("tests/e2e").join(script));
    command
}

/// Compiles a C file into a library for `LD_PRELOAD`, with the compiler that builds SQLite.
pub fn compile_preload(source: &str, library: &Path) {
    // As in the build, CC may have arguments, like "ccache gcc".
    let compiler = std::env::var("CC").unwrap_or_default();
    let mut words = compiler.split_whitespace();
    let mut command = Command::new(words.next().unwrap_or("cc"));
    command.args(words).args(["-shared", "-fPIC", source, "-ldl", "-o"]).arg(library);
    Ran::of(&mut command, b"").ok();
}

#[track_caller]
pub fn wait_for<T>(mut look: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(start.elapsed() < PATIENCE, "waited in vain");
        std::thread::sleep(Duration::from_millis(20));
    }
}

pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// The whole response, or `None` while nothing listens.
pub fn http_get(port: u16, path: &str) -> Option<String> {
    let mut stream = TcpStream::connect(("127.0.0.1", port)).ok()?;
    stream.write_all(format!("GET {path} HTTP/1.1\r\n\r\n").as_bytes()).ok()?;
    std::io::read_to_string(stream).ok()
}

pub fn plug_in(protocol: Protocol) -> Running {
    Running::on_pty(Meter::household(protocol, 9600, Duration::from_millis(500))).unwrap()
}

/// An SML meter that pushes whatever the test has last put in it.
pub struct PuppetMeter {
    running: Running,
    file: Arc<Mutex<SmlFile>>,
}

impl PuppetMeter {
    /// `serial` is the last byte of its id, and `wh` its register 1.8.0.
    pub fn new(serial: u8, wh: i64) -> PuppetMeter {
        let file = Arc::new(Mutex::new(sml_file(serial, wh)));
        let shown = Arc::clone(&file);
        let telegram = move |_| shown.lock().unwrap().encode();
        let line = Meter::pushing(Line::eight_bit(9600), Duration::from_millis(300), telegram);
        PuppetMeter { running: Running::on_tcp(line, 0).unwrap(), file }
    }

    pub fn show(&self, serial: u8, wh: i64) {
        *self.file.lock().unwrap() = sml_file(serial, wh);
    }

    pub fn source(&self) -> &str {
        self.running.source()
    }
}

pub fn sml_file(serial: u8, wh: i64) -> SmlFile {
    let mut file = SmlFile::new(0, vec![SmlEntry::number([1, 8, 0], 30, 0, wh)]);
    *file.server_id.last_mut().unwrap() = serial;
    file
}

/// A process that does not outlive its test.
pub struct Process(pub Child);

impl Process {
    pub fn spawn(command: &mut Command, log: &Path) -> Process {
        let log = fs::File::options().create(true).append(true).open(log).unwrap();
        Process(
            command
                .stdin(Stdio::null())
                .stdout(log.try_clone().unwrap())
                .stderr(log)
                .spawn()
                .unwrap(),
        )
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.0.id() as i32), signal).unwrap();
    }

    /// A number from a file of its `/proc` folder.
    pub fn figure(&self, file: &str, name: &str) -> u64 {
        let text = fs::read_to_string(format!("/proc/{}/{file}", self.0.id())).unwrap();
        text.lines()
            .find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse().ok())
            .unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// A folder with a configuration, a network server, and perhaps the daemon.
pub struct Site {
    pub daemon: Option<Process>,
    pub network: UdpNetwork,
    pub uplinks: Vec<Uplink>,
    folder: TempDir,
}

impl Site {
    /// In `config`, `NETWORK`, `OTAA` and `ABP` stand for the server and the test devices' keys.
    pub fn prepare(config: &str) -> Site {
        let mut site = Site {
            daemon: None,
            network: UdpNetwork::bind(0).unwrap(),
            uplinks: Vec::new(),
            folder: tempfile::tempdir().unwrap(),
        };
        for (_, keys) in [("OTAA", OTAA_KEYS), ("ABP", ABP_KEYS)]
            .into_iter()
            .filter(|(word, _)| config.contains(word))
        {
            site.network.server.register(keys);
        }
        site.configure(config);
        site
    }

    pub fn start(config: &str) -> Site {
        let mut site = Site::prepare(config);
        site.run();
        site
    }

    pub fn configure(&self, config: &str) {
        let network = format!("[network]\nserver = '{}'", self.network.address());
        let text = format!("state_dir = 'state'\n{config}\n")
            .replace("NETWORK", &network)
            .replace("OTAA", OTAA)
            .replace("ABP", ABP);
        fs::write(self.path("meterhop.toml"), text).unwrap();
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Kills the daemon, if there is one, and starts a new one.
    pub fn run(&mut self) {
        self.run_with(Command::new(BINARY));
    }

    pub fn run_with(&mut self, mut command: Command) {
        self.daemon = None;
        command.args([OsStr::new("run"), "--config".as_ref(), self.path("meterhop.toml").as_ref()]);
        self.daemon = Some(Process::spawn(&mut command, &self.path("log")));
    }

    /// The daemon gets mounts of its own, which `mounts` sets up in the site's folder.
    /// Returns a way to run further scripts among them.
    pub fn run_with_mounts(&mut self, mounts: &str) -> impl Fn(&str) + use<> {
        let mut command = Command::new("unshare");
        let folder = self.path("");
        command
            .args(["--mount", "sh", "-ec", &format!("{mounts}; exec \"$0\" \"$@\""), BINARY])
            .current_dir(&folder);
        self.run_with(command);
        let pid = self.daemon.as_ref().unwrap().0.id().to_string();
        move |script| {
            let script = format!("cd {folder:?}; {script}");
            Ran::of(
                Command::new("nsenter").args(["--mount", "--target", &pid, "sh", "-ec", &script]),
                b"",
            )
            .ok();
        }
    }

    pub fn terminate(&mut self) -> ExitStatus {
        let mut daemon = self.daemon.take().unwrap();
        daemon.signal(Signal::SIGTERM);
        wait_for(|| daemon.0.try_wait().unwrap())
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap()
    }

    /// The inodes of the daemon's sockets of a kind, `udp` or `tcp`.
    pub fn sockets(&self, kind: &str) -> Vec<String> {
        let process = format!("/proc/{}", self.daemon.as_ref().unwrap().0.id());
        let table = fs::read_to_string(format!("{process}/net/{kind}")).unwrap();
        let files = fs::read_dir(format!("{process}/fd")).unwrap();
        files
            .filter_map(|file| Some(file.ok()?.path().read_link().ok()?.display().to_string()))
            .filter_map(|target| Some(target.strip_prefix("socket:[")?.replace(']', "")))
            .filter(|inode| table.split_whitespace().any(|word| word == inode))
            .collect()
    }

    /// Runs a command with this site's configuration.
    pub fn command(&self, words: &str) -> Ran {
        let (command, rest) = words.split_once(' ').unwrap_or((words, ""));
        meterhop(&format!("{command} --config {} {rest}", self.path("meterhop.toml").display()))
    }

    /// Likewise, on a machine in Berlin.
    pub fn command_in_berlin(&self, words: &[&str]) -> Ran {
        let mut command = Command::new(BINARY);
        command.env("TZ", BERLIN).args(words).arg("--config").arg(self.path("meterhop.toml"));
        Ran::of(&mut command, b"")
    }

    pub fn run_in_berlin(&mut self) {
        let mut command = Command::new(BINARY);
        command.env("TZ", BERLIN);
        self.run_with(command);
    }

    /// Plays the network server meanwhile.
    #[track_caller]
    pub fn wait_for<T>(&mut self, mut look: impl FnMut(&mut Site) -> Option<T>) -> T {
        wait_for(|| {
            while let uplinks @ [_, ..] = &self.network.serve(Duration::from_millis(10))[..] {
                self.uplinks.extend_from_slice(uplinks);
            }
            look(self)
        })
    }

    #[track_caller]
    pub fn wait_for_log(&mut self, text: &str) {
        self.wait_for(|site| site.log().contains(text).then_some(()));
    }

    #[track_caller]
    pub fn wait_for_status(&mut self, holds: impl Fn(&Value) -> bool) -> Value {
        self.wait_for(|site| site.command("status --json").lines().pop().filter(&holds))
    }

    /// Waits until health fails with a problem of this code, and gives that.
    #[track_caller]
    pub fn wait_for_trouble(&mut self, code: &str) -> Value {
        let status = self.wait_for_status(|status| trouble(status, code).is_some());
        assert_eq!(status["healthy"], false);
        let found = trouble(&status, code).unwrap();
        assert!(found["cause"] != "" && found["remedy"] != "", "{found}");
        found.clone()
    }

    #[track_caller]
    pub fn wait_for_health(&mut self) -> Value {
        self.wait_for_status(|status| status["healthy"] == true)
    }

    /// Takes the next uplink on a port.
    #[track_caller]
    pub fn uplink(&mut self, port: u8) -> Uplink {
        self.wait_for(|site| {
            Some(
                site.uplinks
                    .remove(site.uplinks.iter().position(|uplink| uplink.port == Some(port))?),
            )
        })
    }

    #[track_caller]
    pub fn reading(&mut self) -> Value {
        decode("ioke868", &self.uplink(5))
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", fs::read_to_string(self.path("log")).unwrap_or_default());
            eprintln!("{}", self.command("status").out);
        }
    }
}

pub fn trouble<'a>(status: &'a Value, code: &str) -> Option<&'a Value> {
    status["troubles"].as_array()?.iter().find(|trouble| trouble["code"] == code)
}

pub fn decode(profile: &str, uplink: &Uplink) -> Value {
    (profile_kind(profile).unwrap().describe)(Direction::Up, uplink.port.unwrap(), &uplink.payload)
        .unwrap()
}
