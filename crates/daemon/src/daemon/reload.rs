//! Applying a changed configuration file while running.

use anyhow::{Context, Result};
use meterhop_health::{Trouble, codes};
use serde_json::json;

use super::Daemon;
use super::host::{DaemonHost, ServiceState};
use super::request::DaemonAnswer;
use crate::config::{self, DaemonConfig};

impl Daemon {
    /// Reads the file again. A broken file changes nothing, and is only a bad [`DaemonAnswer`].
    /// An error ends the daemon.
    pub fn reload(&mut self, host: &mut impl DaemonHost) -> Result<DaemonAnswer> {
        let Some(file) = &self.file else { return Ok(Err("there is no file to read".to_owned())) };
        host.announce(ServiceState::Reloading);
        let answer = match config::load(file) {
            Ok(config) => {
                self.board.set_trouble(codes::CONFIG_NOT_APPLIED, None);
                Ok(self.apply(config, host)?)
            }
            Err(problem) => {
                let trouble = Trouble::new(
                    codes::CONFIG_NOT_APPLIED,
                    format!("the changed configuration is not applied ({problem})"),
                    "correct it and reload; the old settings hold, but only until the next start",
                );
                tracing::error!("{trouble}");
                self.board.set_trouble(codes::CONFIG_NOT_APPLIED, Some(trouble.clone()));
                Err(trouble.to_string())
            }
        };
        host.announce(ServiceState::Reloaded);
        Ok(answer)
    }

    fn apply(
        &mut self,
        config: DaemonConfig,
        host: &mut impl DaemonHost,
    ) -> Result<serde_json::Value> {
        config.log_warnings();
        self.keep_only_heads(&config.heads, host);
        self.trusts_system_clock = config.trusts_system_clock;
        let untouched = self.heads.running();
        let reloaded = self
            .node
            .reload(self.moment(host), config.node, |name| untouched.contains(name))
            .context("the store failed during a reload")?;
        host.align_links(&mut self.node);
        self.heads.arrange(config.heads, &self.node, &self.board);
        self.propagate(host);
        self.outputs.arrange(config.outputs, &self.node, &self.board, host);

        let mut needs_restart = reloaded.needs_restart;
        if config.paths.state_dir != self.paths.state_dir {
            needs_restart.push("state_dir");
        }
        if config.paths.control_socket != self.paths.control_socket {
            needs_restart.push("control_socket");
        }
        let started = reloaded.started;
        let removed = reloaded.removed;
        tracing::info!(
            "the configuration is reloaded; devices started: {}; removed: {}",
            listed(&started),
            listed(&removed)
        );
        for key in &needs_restart {
            tracing::warn!(
                "the change of {key} needs a restart: `sudo systemctl restart meterhop`"
            );
        }
        Ok(json!({"started": started, "removed": removed, "needs_restart": needs_restart}))
    }
}

fn listed(names: &[String]) -> String {
    if names.is_empty() { "none".to_owned() } else { names.join(", ") }
}
