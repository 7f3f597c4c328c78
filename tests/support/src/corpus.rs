//! Real meter output and vendor payloads. They are other people's data, and stay outside the
//! repository: in `METERHOP_CORPUS`, or else in `../shared/corpus`.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;

pub fn corpus() -> PathBuf {
    let beside = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/corpus");
    let path = std::env::var_os("METERHOP_CORPUS").map_or(beside, PathBuf::from);
    assert!(path.is_dir(), "no corpus at {}", path.display());
    path
}

fn json(path: &Path) -> Value {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

/// Each sample's name, bytes and expected values.
pub fn corpus_files(folder: &str) -> Vec<(String, Vec<u8>, Value)> {
    let mut paths: Vec<PathBuf> =
        fs::read_dir(corpus().join(folder)).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|extension| extension != "json"));
    paths.sort();
    assert!(!paths.is_empty());
    let sample = |path: &PathBuf| {
        let name = path.file_stem().unwrap().to_string_lossy().into_owned();
        (name, fs::read(path).unwrap(), json(&path.with_extension("expected.json")))
    };
    paths.iter().map(sample).collect()
}

pub fn payloads() -> Vec<Value> {
    json(&corpus().join("payloads.json")).as_array().unwrap().clone()
}
