//! `meterhop check`.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::Result;
use meterhop_port::Source;

use crate::config;

pub fn run(path: &Path) -> Result<()> {
    let config = config::load(path)?;
    let mut warnings = config.node.warnings();
    if path.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o004 != 0) {
        warnings.push("every user can read the file, and any key in it; use chmod o-r".to_owned());
    }
    if let Some(network) = &config.node.network {
        say!("network: {}, as gateway {}", network.server, hex::encode(network.gateway_eui))?;
    }
    if let Some(air) = &config.node.air {
        say!("concentrator: the packet forwarder sends to {}", air.listen)?;
    }
    for (device, head) in config.node.devices.iter().zip(&config.heads) {
        say!(
            "device {}: {} on {}, {}",
            device.name,
            device.kind.name,
            head.source,
            device.describe_activation()
        )?;
        if matches!(&head.source, Source::Path(source) if !source.exists()) {
            warnings.push(format!(
                "device {}: {} does not exist now; the daemon will wait for it",
                device.name, head.source
            ));
        }
    }
    warnings.iter().for_each(|warning| remark!("warning: {warning}"));
    Ok(say!("The configuration is valid.")?)
}
