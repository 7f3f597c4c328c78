//! The configuration that `init` writes.

use std::fs::{self, Permissions};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

use anyhow::{Context, Result};
use meterhop_engine::{ProfileKind, SourceKind};
use nix::unistd::Group;

use crate::cli::DEFAULT_CONFIG;

/// What the package installs. Replacing it loses nothing.
const PLACEHOLDER: &str = include_str!("../../../../../packaging/meterhop.toml");

pub(super) struct Answers {
    pub(super) state_dir: String,
    pub(super) server: String,
    pub(super) gateway_eui: String,
    pub(super) name: String,
    pub(super) kind: &'static ProfileKind,
    pub(super) source: String,
    /// Lines that say what is behind the source.
    pub(super) hardware: Vec<String>,
    pub(super) dev_eui: String,
    pub(super) join_eui: String,
    pub(super) app_key: String,
}

impl Answers {
    pub(super) fn is_on_ttn(&self) -> bool {
        self.server.contains("thethings.network")
    }

    pub(super) fn render(&self) -> String {
        // A JSON string is a TOML string.
        let quoted = |text: &String| serde_json::Value::from(text.as_str()).to_string();
        let [state_dir, server, name, source] =
            [&self.state_dir, &self.server, &self.name, &self.source].map(quoted);
        let Answers { gateway_eui, dev_eui, join_eui, app_key, .. } = self;
        let (profile, hardware, fair_use) =
            (self.kind.name, self.hardware.join("\n"), self.is_on_ttn());
        let hints = match (self.kind.source, self.kind.is_class_c) {
            (SourceKind::Wmbus, _) => {
                "# Nothing is recorded without a filter. `meterhop read --receiver` lists the meters.\n# [[device.filter]]\n# id = \"12345678\""
            }
            (_, true) => {
                "# Like the real meter, it joins after a random delay of up to ten minutes.\n# max_join_delay = \"0s\"\n# unconfirmed_interval = \"15m\""
            }
            _ => {
                "# By default 1.8.x, 2.8.x and 16.7.0 are sent every 15 minutes.\n# [[device.calendar]]\n# event = \"single-read\"\n# every = \"1h\"\n#\n# [[device.filter]]\n# obis = \"1.8.0\""
            }
        };
        format!(
            r#"# Written by `meterhop init`. /usr/share/doc/meterhop/configuration.md lists every key.
# After a change, run `meterhop check` and `systemctl restart meterhop`.

state_dir = {state_dir}

# meterhop is a gateway of its own toward this server, by the Semtech UDP protocol.
[network]
server = {server}
gateway_eui = "{gateway_eui}"
# Keeps within the daily budget of The Things Network.
fair_use = {fair_use}

# A status page on http://127.0.0.1:8680, and live values for Home Assistant.
# [http]
# [mqtt]
# broker = "localhost"

[[device]]
name = {name}
profile = "{profile}"
source = {source}
{hardware}
otaa.dev_eui = "{dev_eui}"
otaa.join_eui = "{join_eui}"
otaa.app_key = "{app_key}"

{hints}
"#
        )
    }
}

/// Whether writing `path` would replace something of the user's.
pub(super) fn is_taken(path: &Path) -> bool {
    path.symlink_metadata().is_ok()
        && fs::read(path).ok().is_none_or(|content| content != PLACEHOLDER.as_bytes())
}

/// Whole or not at all, and never readable by others.
pub(super) fn write(path: &Path, text: &str, may_replace: bool) -> Result<()> {
    let folder =
        path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let failed =
        || format!("cannot write {}; use sudo, or --config for another place", path.display());
    let mut draft = fs::create_dir_all(folder)
        .and_then(|()| tempfile::NamedTempFile::new_in(folder))
        .with_context(failed)?;
    let daemon_group = Group::from_name("meterhop").ok().flatten().map(|group| group.gid.as_raw());
    let is_for_daemon = |gid: &u32| {
        path == Path::new(DEFAULT_CONFIG) || path.metadata().is_ok_and(|old| old.gid() == *gid)
    };
    if daemon_group
        .filter(is_for_daemon)
        .is_some_and(|gid| fchown(draft.as_file(), None, Some(gid)).is_ok())
    {
        draft.as_file().set_permissions(Permissions::from_mode(0o640))?;
    }
    draft
        .write_all(text.as_bytes())
        .and_then(|()| draft.as_file().sync_all())
        .with_context(failed)?;
    let placed = if may_replace || !is_taken(path) && path.exists() {
        draft.persist(path)
    } else {
        draft.persist_noclobber(path)
    };
    placed.map(drop).map_err(|error| error.error).with_context(failed)
}
