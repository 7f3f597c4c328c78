//! The task that runs one wM-Bus receiver, with the extender's LED and telegram output.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Instant;

use meterhop_engine::{Led, SourceAction};
use meterhop_port::{Connection, Source};
use meterhop_protocol::format_time;
use meterhop_wmbus::{Event, LinkMode, Receiver, Telegram};
use tokio::io::AsyncWriteExt;
use tokio::sync::broadcast;

use super::heads::{Head, Heard, listen};
use crate::config::ReceiverConfig;
use crate::system::unix_ms;

const MOST_LISTENERS: usize = 8;
const LINES_A_LISTENER_MAY_LAG: usize = 256;

pub(super) async fn run(mut head: Head, source: Source, config: ReceiverConfig) {
    let mut connection = Connection::new(source, Receiver::new(config.model, None));
    let lines = config.telegram_listener.map(|address| {
        let lines = broadcast::Sender::new(LINES_A_LISTENER_MAY_LAG);
        tokio::spawn(serve_lines(address, lines.clone()));
        lines
    });
    let mut is_listening = false;
    loop {
        tokio::select! {
            biased;
            action = head.actions.recv() => match action {
                Some(SourceAction::Listen(mode)) => {
                    is_listening = mode.is_some();
                    let now = connection.now();
                    mode.into_iter().for_each(|mode| connection.dialogue.set_mode(now, mode));
                }
                Some(SourceAction::Output(telegram, mode)) => drop(lines.as_ref().map(|lines| lines.send(line(&telegram, mode)))),
                Some(SourceAction::Led(led)) => set_leds(&config.leds, led),
                Some(_) => {}
                None => return,
            },
            notice = connection.next() => match head.sift(notice) {
                Some(Event::Telegram(telegram)) if is_listening => {
                    head.live.send_modify(|live| (live.heard_at, live.telegrams) = (Some(Instant::now()), live.telegrams + 1));
                    head.tell(Heard::Telegram(telegram)).await;
                }
                Some(Event::Dropped) => head.count_dropped("it is damaged"),
                Some(Event::Warning(warning)) => tracing::warn!("{warning}"),
                _ => {}
            },
        }
    }
}

/// In the format of rtl_wmbus, which other programs read already.
fn line(telegram: &Telegram, mode: LinkMode) -> String {
    let mode = if mode == LinkMode::S { "S1" } else { "T1" };
    let (time, rssi) = (
        format_time(unix_ms() / 1000).replace('T', " ").replace('Z', ".000"),
        telegram.rssi.unwrap_or(0),
    );
    format!(
        "{mode};1;1;{time};{rssi};{rssi};{};0x{}\n",
        telegram.address().id(),
        hex::encode(telegram.bytes())
    )
}

async fn serve_lines(address: SocketAddr, lines: broadcast::Sender<String>) {
    let listener = listen(address, "the telegram output").await;
    while let Ok((mut stream, _)) = listener.accept().await {
        if lines.receiver_count() < MOST_LISTENERS {
            let mut lines = lines.subscribe();
            // A listener that lags too far is cut off, so that it knows it missed something.
            tokio::spawn(async move {
                while let Ok(line) = lines.recv().await
                    && stream.write_all(line.as_bytes()).await.is_ok()
                {}
            });
        }
    }
}

/// Yellow is both. With one LED only, it stands for every colour.
fn set_leds(leds: &[Option<PathBuf>; 2], led: Led) {
    let is_alone = leds.iter().flatten().count() == 1;
    for (folder, is_lit) in leds.iter().zip([led.red, led.green]) {
        let Some(folder) = folder else { continue };
        let is_lit = is_lit || is_alone && (led.red || led.green);
        let trigger = if is_lit && led.blinks { "timer" } else { "none" };
        let written = std::fs::write(folder.join("trigger"), trigger).and_then(|()| {
            std::fs::write(folder.join("brightness"), if is_lit { "255" } else { "0" })
        });
        if let Err(error) = written {
            tracing::warn!(
                "cannot set the LED {}: {error}; its trigger and brightness must be writable for meterhop",
                folder.display()
            );
        }
    }
}
