//! Every code under which meterhop reports a problem, with its general cause and remedy.
//!
//! The place that reports a problem names its code by a constant from here, and words a cause and
//! a remedy for the case at hand. docs/health.md shows this table, and a test keeps the two equal.

/// How a problem ends, and whether it fails the health check.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ProblemKind {
    /// Fails the health check, and ends with its cause.
    Trouble,
    /// Fails the health check until its owner clears it.
    Loss,
    /// Is shown, but does not fail the health check.
    Hint,
    /// A hint while no reading is at risk, and otherwise a trouble.
    HintOrTrouble,
}

/// One row of the table. The cause and the remedy are whole sentences, in Markdown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ProblemCode {
    /// The stable name that scripts match, as in [`crate::Trouble::code`].
    pub code: &'static str,
    /// The heading that it has in the manual.
    pub subject: &'static str,
    pub kind: ProblemKind,
    pub cause: &'static str,
    pub remedy: &'static str,
}

/// Defines a constant for each code, and [`ALL`].
macro_rules! codes {
    ($($subject:literal {
        $($name:ident = $code:literal, $kind:ident, cause: $cause:literal, remedy: $remedy:literal;)+
    })+) => {
        $($(pub const $name: &str = $code;)+)+

        /// Every code, grouped by subject.
        pub const ALL: &[ProblemCode] = &[$($(ProblemCode {
            code: $name,
            subject: $subject,
            kind: ProblemKind::$kind,
            cause: $cause,
            remedy: $remedy,
        },)+)+];
    };
}

codes! {
    "The meter and its port" {
        PORT = "port", Trouble,
            cause: "The port or the receiver cannot be opened, or is gone.",
            remedy: "Check `source` and the cable. The message names the missing permission, or \
                says that the port is busy.";
        PORT_SETTINGS = "port-settings", Trouble,
            cause: "The meter is not read, and the port has refused a baud rate or a parity that \
                was tried.",
            remedy: "Use a USB head, or the Pi's full UART in place of its mini UART.";
        SOURCE_ENDED = "source-ended", Trouble,
            cause: "A receiver's pipe or file has ended.",
            remedy: "Start the program that writes it.";
        NEVER_HEARD = "never-heard", Trouble,
            cause: "Nothing has been read three minutes after the start.",
            remedy: "Check that the head sits on the meter's interface, the right way up.";
        METER_SILENT = "meter-silent", Trouble,
            cause: "The last attempt to read received nothing but its own echo, if that, or a \
                pushing meter has missed three telegrams.",
            remedy: "Check that the head sits on the meter's interface, the right way up.";
        METER_DAMAGED = "meter-damaged", Trouble,
            cause: "The last attempt to read received bytes, but no valid telegram. The message \
                says how far the dialogue came.",
            remedy: "Follow the message. Centre the head and shade it, or check the cable.";
        OTHER_METER = "other-meter", Trouble,
            cause: "The meter is not the one that the device is paired with. Its readings go only \
                to the history.",
            remedy: "If the meter was replaced, run `ctl clear pairing`. Otherwise check `source` \
                and where the head sits.";
        READING_MISSED = "reading-missed", Loss,
            cause: "A scheduled reading failed, or was still under way when the next came due.",
            remedy: "Check the head and its cable, or read a slow meter less often.";
    }

    "The meter's values" {
        METER_LOCKED = "meter-locked", Hint,
            cause: "The meter waits for its PIN, and sends whole kWh and no power.",
            remedy: "Get the PIN from the grid operator, enter it on the meter, and set InF to \
                on.";
        METER_NO_UNIT = "meter-no-unit", Trouble,
            cause: "Energy or power comes without a unit, and meterhop does not guess one.",
            remedy: "Compare with the display, and set `energy_unit`, `power_unit` or `scales` as \
                the message says.";
        METER_WRONG_SCALE = "meter-wrong-scale", Trouble,
            cause: "The power is far above what the meter's voltages and currents allow, or the \
                energy grows ten times as fast as the power explains. The values are withheld.",
            remedy: "Compare with the display, and set `scales` as the message says.";
        METER_UNKNOWN_LIST = "meter-unknown-list", Trouble,
            cause: "A DLMS meter sends numbers without OBIS codes, in an order that meterhop does \
                not know.",
            remedy: "Ask the grid operator what they are, and set `layout` and `scales`.";
        SUSPECT_COUNTER = "suspect-counter", Trouble,
            cause: "A cumulative register fell or rose too fast, and is kept from MQTT, the \
                metrics and the sums. The history marks it. An uplink carries it unmarked.",
            remedy: "Compare with the display. A value that holds for ten minutes is accepted.";
    }

    "Encrypted meters" {
        METER_NO_KEY = "meter-no-key", Trouble,
            cause: "The meter is encrypted, and no key is set. The message names its maker.",
            remedy: "Get the key of the customer interface from the grid operator, and set \
                `meter_key`.";
        METER_WRONG_KEY = "meter-wrong-key", Trouble,
            cause: "A frame arrived whole, but `meter_key` does not decrypt it or \
                `meter_auth_key` does not verify it. No value is given.",
            remedy: "Compare the key that the message names with the grid operator's. A new meter \
                has a new key.";
        METER_NO_TITLE = "meter-no-title", Trouble,
            cause: "The meter is encrypted and sends no system title, so no key can decrypt its \
                frames.",
            remedy: "Ask the grid operator to have the title sent, or to turn encryption off.";
        METER_REPLAY = "meter-replay", Trouble,
            cause: "The frame counter of an authenticated meter went back or stood still for over \
                100 frames, or its frames no longer have a tag.",
            remedy: "If the meter was reset, restart meterhop.";
    }

    "The iOKE868 and Holley profiles" {
        NOTHING_PASSED_FILTER = "nothing-passed-filter", Trouble,
            cause: "iOKE868: no value passes the filters, so uplinks carry result 5. The reading \
                is in the history. A DLMS meter has 70 minutes to send its first registers.",
            remedy: "Compare `ctl get filter` with the codes that `meterhop read` lists.";
        VALUE_LEFT_OUT = "value-left-out", Trouble,
            cause: "iOKE868: a value passes the filters, but is longer than the 255 bytes of a \
                field.",
            remedy: "Narrow the filters. The history has the value.";
        REGISTER_MISSING = "register-missing", Trouble,
            cause: "Holley: the meter lacks a register that the message needs. iOKE868: the \
                filters ask for energy, and a DLMS meter sends none. A DLMS meter has 70 minutes \
                to send it.",
            remedy: "Choose a `qualifier` or filters that fit what `meterhop read` lists, or ask \
                the operator to switch that list on.";
        VALUE_DOES_NOT_FIT = "value-does-not-fit", Trouble,
            cause: "Holley: a register is negative or too large for the message, or a power is \
                beyond 838 kW.",
            remedy: "Check it with `meterhop read`. If it is right, use the `ioke868` profile.";
        METER_ID_MISSING = "meter-id-missing", Trouble,
            cause: "Holley: record 1 is chosen, and the meter sends no id.",
            remedy: "Set `record = 2`.";
        METER_FAULT = "meter-fault", Trouble,
            cause: "Holley: the meter's status word reports a metrological fault.",
            remedy: "Tell the meter's operator, and do not bill by it meanwhile.";
        TARIFF_LEFT_OUT = "tariff-left-out", Trouble,
            cause: "Holley: `qualifier` is 2 or 6, and the meter has counted energy in a third \
                tariff.",
            remedy: "Choose `qualifier` 1 or 4, which carry the total.";
        TOO_OLD = "too-old", Loss,
            cause: "Holley: messages waited for over 5 minutes. They carry no time, so they were \
                not sent.",
            remedy: "Take the readings from `meterhop export`.";
        GIVEN_UP = "given-up", Loss,
            cause: "Holley: confirmed messages used up their `retries`.",
            remedy: "Take the readings from `meterhop export`.";
        READING_MISSED_WHILE_OFF = "reading-missed-while-off", Loss,
            cause: "iOKE868: a reading came due while meterhop was not running, and \
                `read_at_start` is off.",
            remedy: "Run `ctl fire single-read`, or turn `read_at_start` on.";
    }

    "The Range Extender and its receiver" {
        NO_FILTER = "no-filter", Trouble,
            cause: "Telegrams are heard, but no filter applies to the recording, so none is kept.",
            remedy: "Add a `[[device.filter]]` for each meter that `meterhop read --receiver` \
                lists.";
        WMBUS_METER_SILENT = "wmbus-meter-silent", Trouble,
            cause: "A meter that a filter names by its whole id has not been heard for its \
                `stale_after`. This lasts across restarts, until the meter is heard.",
            remedy: "Check the meter's battery, the filter, the link mode and the receiver's \
                place, or remove the filter.";
        RECEIVER_MODE_NOT_SET = "receiver-mode-not-set", Trouble,
            cause: "The stick does not answer, so its link mode is not set.",
            remedy: "Check that `receiver` names the right model.";
        RECEIVER_HEARS_ONLY_T = "receiver-hears-only-t", Trouble,
            cause: "An iM871A's firmware cannot hear modes C and T together, so meters in mode C \
                are missed.",
            remedy: "Update its firmware to 0x14 or later.";
        TELEGRAM_PORT = "telegram-port", Trouble,
            cause: "The address of `telegram_listener` is taken, or an output event runs and that \
                key is not set.",
            remedy: "Set it to a free address, or take the event out of the calendar.";
        EXTENDER_FULL = "extender-full", Loss,
            cause: "Telegrams were dropped because `max_records` were stored already.",
            remedy: "Upload more often, or raise `max_records`.";
        RECEIVER_OVERRUN = "receiver-overrun", Loss,
            cause: "The disk stalled for over 10 s, so telegrams may have been missed.",
            remedy: "Check the SD card.";
        LISTENER_CUT_OFF = "listener-cut-off", Loss,
            cause: "A program on `telegram_listener` fell behind, was disconnected, and missed \
                telegrams.",
            remedy: "Make it read faster and connect again.";
    }

    "Settings" {
        CONFIG_NOT_APPLIED = "config-not-applied", Trouble,
            cause: "A reload found a mistake in the file. The old settings still hold.",
            remedy: "Correct it and reload. The next start would fail.";
        CALENDAR_FULL = "calendar-full", Loss,
            cause: "A downlink was refused because the calendar held its 32 items.",
            remedy: "Delete the items that are not needed, and add the new one again.";
        FILTER_LIST_FULL = "filter-list-full", Loss,
            cause: "A downlink was refused because the filter list held its 32 items.",
            remedy: "Delete the items that are not needed, and add the new one again.";
        SETTINGS_UNREADABLE = "settings-unreadable", Loss,
            cause: "The stored pairing and the changes made by downlink or `ctl` could not be \
                read, so the file applies.",
            remedy: "Check which meter is read, and make the changes again.";
    }

    "The LoRaWAN session and the queue" {
        NOT_JOINED = "not-joined", Trouble,
            cause: "The device has no session. The server is down, the gateway is not registered, \
                an EUI or the AppKey differs, or the server refuses the DevNonces. A Holley first \
                waits up to `max_join_delay`.",
            remedy: "Compare `meterhop check` with the server's console. Join requests slow down \
                to one in 15 minutes; `ctl rejoin` sends one now.";
        NONCES_USED_UP = "nonces-used-up", Trouble,
            cause: "All 65,536 DevNonces of this DevEUI are used.",
            remedy: "Give the device a new DevEUI, then run `ctl adopt messages`.";
        UNANSWERED = "unanswered", Trouble,
            cause: "No downlink answered the last three uplinks that were confirmed or carried a \
                LinkCheckReq. The server is down behind its forwarder, has lost the session, or \
                rejects the FCnt as old. If the log says \"outside the receive windows\", the \
                class or the RX1 and RX2 settings differ from the server's.",
            remedy: "Check the server, and a radio's antenna. After copying a state folder back \
                by hand, use `meterhop restore`. For the windows, check `class`, and for ABP \
                leave `rx1_delay` and `rx2_data_rate` out.";
        DOWNLINK_COUNTER = "downlink-counter", Trouble,
            cause: "The server's FCntDown for an ABP device has gone back, so its downlinks are \
                ignored.",
            remedy: "Confirm that the counters were reset on the server, then run `ctl reset \
                downlink-counter`.";
        OUT_OF_AIRTIME = "out-of-airtime", Trouble,
            cause: "Messages wait for over a minute because of the duty cycle, the `fair_use` \
                budget of airtime or downlinks, or the server's DutyCycleReq.",
            remedy: "Wait. If it happens often, send less.";
        LINK_OVERLOADED = "link-overloaded", Trouble,
            cause: "Messages are late, and the calendars need more than the airtime or \
                `frames_per_second` allows, so the queue keeps growing.",
            remedy: "Send less often or fewer values, or raise the data rate or \
                `frames_per_second`.";
        OLD_BACKLOG = "old-backlog", Trouble,
            cause: "A message has been queued for over an hour.",
            remedy: "Solve the other problems, and wait for the backlog to drain.";
        ORPHANS = "orphans", Trouble,
            cause: "Queued messages belong to a DevEUI or DevAddr that the file lacks, as after \
                removing a device or restoring onto another device's state.",
            remedy: "Put the device back, or run `ctl adopt messages` or `ctl discard messages \
                OWNER`.";
    }

    "The connection to the network server" {
        LINK_STARTING = "link-starting", Trouble,
            cause: "The link has only just started, and its peer has not answered yet.",
            remedy: "Wait a few seconds.";
        NETWORK_UNREACHABLE = "network-unreachable", Trouble,
            cause: "The first hop does not answer, refuses the connection, or keeps closing it. \
                Over TCP it has 15 s to answer.",
            remedy: "Check `server`, the firewall and the server's log.";
        CREDENTIALS = "credentials", Trouble,
            cause: "The token or the password is wrong or missing.",
            remedy: "Set `token` to an API key with the right to link, or correct `username` and \
                `password`.";
        UNKNOWN_GATEWAY = "unknown-gateway", Trouble,
            cause: "The Basics Station server does not know the gateway EUI.",
            remedy: "Register the gateway there, or correct `gateway_eui`.";
        GATEWAY_REFUSED = "gateway-refused", Trouble,
            cause: "The Basics Station server accepts the WebSocket and then closes it, as it \
                does when it has another connection for that EUI.",
            remedy: "Check that the EUI is registered, matches the client certificate, and is no \
                other gateway's. An old connection can block it for a minute.";
        REGION = "region", Trouble,
            cause: "The server has the gateway in a region other than EU868.",
            remedy: "Give the gateway an EU868 frequency plan there.";
        SERVER_ABSENT = "server-absent", Trouble,
            cause: "The broker answers, but no ChirpStack subscribes to the gateway's topics.",
            remedy: "Start ChirpStack, or set `topic_prefix` to that of its region.";
        TOPIC_FORBIDDEN = "topic-forbidden", Trouble,
            cause: "The broker's ACL does not allow the gateway's topics.",
            remedy: "Check `gateway_eui` and `topic_prefix` against the ACL and the certificate's \
                common name.";
        PROTOCOL = "protocol", Trouble,
            cause: "Something else listens on that port, a message is over 32 KiB, or the broker \
                lacks MQTT 5 or QoS 1.",
            remedy: "Check the scheme and the port in `server`, and the broker's version.";
    }

    "TLS" {
        TLS = "tls", Trouble,
            cause: "The peer does not speak TLS on that port, or the handshake failed.",
            remedy: "Check the scheme and the port.";
        TLS_DOWNGRADE = "tls-downgrade", Trouble,
            cause: "A `wss://` server refers the gateway to a `ws://` address, which meterhop \
                does not follow.",
            remedy: "Make it name a `wss://` address. A server behind a proxy must be told of the \
                proxy's TLS.";
        SERVER_CERTIFICATE = "server-certificate", Trouble,
            cause: "The server's certificate is from an unknown authority, is for another name, \
                or has expired.",
            remedy: "Name its authority as `ca_file`, connect by the name in the certificate, or \
                have it renewed.";
        CLIENT_CERTIFICATE = "client-certificate", Trouble,
            cause: "The client certificate is missing, has expired, or is not trusted by the \
                server.",
            remedy: "Have the server issue one, and name it as `cert_file` and `key_file`.";
        CLOCK = "clock", Trouble,
            cause: "This machine's clock is earlier than the first day of the server's \
                certificate.",
            remedy: "Wait for NTP, or set the clock.";
        CERTIFICATE_EXPIRY = "certificate-expiry", HintOrTrouble,
            cause: "A certificate of `[network]` or `[mqtt]` is near its end. The connection \
                still works.",
            remedy: "Renew the certificate that the message names, and reload.";
    }

    "The radio and the concentrator" {
        RADIO_MISSING = "radio-missing", Trouble,
            cause: "The SPI or GPIO device cannot be opened, or no chip answers.",
            remedy: "Stop the service, and run `meterhop radio-probe`.";
        RADIO_HUNG = "radio-hung", Trouble,
            cause: "The chip does not come back from a reset, or has needed three resets without \
                five good exchanges in a row.",
            remedy: "Check the supply and the wiring, with `meterhop radio-probe`.";
        RADIO_INTERRUPT = "radio-interrupt", Trouble,
            cause: "The last frame ended without an interrupt. Class A still works, and Class C \
                downlinks are up to a minute late.",
            remedy: "Check `board` and `irq` in `[radio]`, and that wire.";
        RADIO_LATE = "radio-late", Trouble,
            cause: "A receive window opened late in three exchanges, without five good ones in a \
                row.",
            remedy: "Find what keeps the machine busy or makes it swap.";
        CONCENTRATOR_PORT = "concentrator-port", Trouble,
            cause: "The address of `listen` in `[concentrator]` cannot be bound.",
            remedy: "Choose another, or stop what uses it.";
        NO_FORWARDER = "no-forwarder", Trouble,
            cause: "No packet forwarder is sending PULL_DATA.",
            remedy: "Point the packet forwarder at `listen` in `[concentrator]`.";
        CONCENTRATOR_REFUSES = "concentrator-refuses", Trouble,
            cause: "The packet forwarder has refused three frames in a row.",
            remedy: "Check `frequencies` and `power`, and the forwarder's log.";
    }

    "The clock" {
        CLOCK_UNKNOWN = "clock-unknown", Trouble,
            cause: "Neither NTP nor the network has given the time.",
            remedy: "Install an NTP client, or a battery clock with `clock = \"system\"`.";
        WRONG_TIME = "wrong-time", Loss,
            cause: "Readings were sent with a time that later turned out over a minute wrong.",
            remedy: "Correct them in the back end from `meterhop export`.";
        GUESSED_TIME = "guessed-time", Loss,
            cause: "Readings were sent with a guessed time, because the machine rebooted before \
                the time was known.",
            remedy: "Distrust the rows that `meterhop export` marks with `time_known` false.";
    }

    "The store" {
        STORE_FAILING = "store-failing", Trouble,
            cause: "The disk is full, read-only or failing. Readings wait in memory, and nothing \
                is sent.",
            remedy: "Repair the disk before you restart anything.";
        STORE_FULL = "store-full", Loss,
            cause: "The store reached `max_store_size`, and the oldest undelivered or unproven \
                messages were dropped.",
            remedy: "Restore the link, or raise `max_store_size`.";
        MESSAGE_UNSTORED = "message-unstored", Loss,
            cause: "Messages did not fit in memory while the disk failed.",
            remedy: "Repair or replace the card.";
        HISTORY_UNSTORED = "history-unstored", Loss,
            cause: "Rows of the history did not fit in memory while the disk failed.",
            remedy: "Repair or replace the card.";
        STATE_UNREADABLE = "state-unreadable", Loss,
            cause: "A stored session, clock offset or airtime budget could not be read, and has \
                started afresh.",
            remedy: "Check the SD card.";
        STORE_DAMAGED = "store-damaged", Loss,
            cause: "The database was damaged. It was rebuilt from the rows that could be read, \
                unless the message says that this failed.",
            remedy: "Replace the card if it happens again. If the rebuild failed, make room for a \
                second copy of the store, and restart.";
        STORE_LOST_MESSAGES = "store-lost-messages", Loss,
            cause: "Queued messages could not be read from a damaged database or backup.",
            remedy: "Fill the gap in the back end from `meterhop export`.";
        STORE_LOST_READINGS = "store-lost-readings", Loss,
            cause: "Readings of the history could not be read from a damaged database.",
            remedy: "Look for them in a backup.";
        STORE_LOST_SETTINGS = "store-lost-settings", Loss,
            cause: "Stored settings could not be read from a damaged database.",
            remedy: "Check in `meterhop status` what was set by downlink or `ctl`.";
        STORE_LOG_DAMAGED = "store-log-damaged", Loss,
            cause: "SQLite's write-ahead log was damaged, and the latest commits are lost.",
            remedy: "Replace the card if it happens again.";
        STORE_MISSING = "store-missing", Loss,
            cause: "The database was gone, with its history, messages and settings.",
            remedy: "Run `meterhop restore` if there is a backup.";
        COUNTERS_UNREADABLE = "counters-unreadable", Loss,
            cause: "`counters.json` could not be read, and was rebuilt from the database.",
            remedy: "Check that the state folder's owner owns the file. Replace the card if it \
                happens again.";
    }

    "The local outputs" {
        MQTT_DOWN = "mqtt-down", HintOrTrouble,
            cause: "The broker of `[mqtt]` takes no values. This is a problem if a device has no \
                LoRaWAN, and otherwise a hint.",
            remedy: "Check that it runs, and `broker`, the credentials, `tls` and `client_id`.";
        DATABASE_DOWN = "database-down", Trouble,
            cause: "The database of `[influxdb]` or `[postgres]` cannot be reached, or refuses the \
                readings. They wait in the history.",
            remedy: "The message has the database's own words. Check `url` and the login.";
        DATABASE_LAG = "database-lag", Trouble,
            cause: "The database takes readings, but has been behind for over two minutes.",
            remedy: "Wait, if it is new or was away. Else check its load and the network.";
        DATABASE_MISSED = "database-missed", Loss,
            cause: "Readings were damaged, or dropped from the full store, before a database had them.",
            remedy: "Keep the database reachable, or raise `max_store_size`.";
        HTTP_PORT = "http-port", Trouble,
            cause: "The address of `listen` in `[http]` cannot be bound.",
            remedy: "Choose another, or stop what uses it.";
        CONTROL_SOCKET = "control-socket", Trouble,
            cause: "The socket for `status` and `ctl` cannot be made.",
            remedy: "Make its folder writable, or set `control_socket`.";
    }

    "Only through the Rust API" {
        READ_FAILED = "read-failed", Trouble,
            cause: "The last attempt to read gave no telegram, or a damaged one.",
            remedy: "Check the head.";
        STORE = "store", Trouble,
            cause: "The store cannot be written.",
            remedy: "See the log.";
        NETWORK = "network", Trouble,
            cause: "The network server does not answer.",
            remedy: "See the log.";
        CONCENTRATOR = "concentrator", Trouble,
            cause: "No packet forwarder is connected.",
            remedy: "See the log.";
        BACKLOG = "backlog", Trouble,
            cause: "Messages have waited for over an hour.",
            remedy: "See the log.";
    }
}
