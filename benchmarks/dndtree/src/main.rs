//! Runs one workload of `benchmarks/live.py` through the `dndtree` crate, and prints JSON.
//!
//! The arguments are a folder and the number of vertices. The folder holds arrays of little-endian
//! 64-bit integers, row after row: `edges` (2 rows), `updates` (3 rows) and `asked` (2 rows).

use dndtree::DNDTree;
use std::{env, fs, path::Path, time::Instant};

fn read(folder: &Path, name: &str) -> Vec<usize> {
    let bytes = fs::read(folder.join(name)).expect("a workload file");
    let word = |chunk: &[u8]| u64::from_le_bytes(chunk.try_into().unwrap()) as usize;
    bytes.chunks_exact(8).map(word).collect()
}

fn resident() -> usize {
    let status = fs::read_to_string("/proc/self/status").expect("Linux");
    let line = status.lines().find(|line| line.starts_with("VmRSS:")).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<usize>().unwrap() << 10
}

fn main() {
    let arguments: Vec<String> = env::args().collect();
    let folder = Path::new(&arguments[1]);
    let vertices: usize = arguments[2].parse().expect("a number of vertices");
    let [edges, updates, asked] = ["edges", "updates", "asked"].map(|name| read(folder, name));
    let (loaded, count, batches) = (edges.len() / 2, updates.len() / 3, asked.len() / 2);
    let length = count / batches;

    let idle = resident();
    let start = Instant::now();
    let mut tree = DNDTree::new(vertices);
    for i in 0..loaded {
        tree.insert_edge(edges[i], edges[loaded + i]);
    }
    let mut answers = Vec::new();
    let mut load = 0.0;
    for batch in 0..batches {
        for i in batch * length..(batch + 1) * length {
            let (u, v, delete) = (updates[i], updates[count + i], updates[2 * count + i]);
            if delete == 1 {
                tree.delete_edge(u, v);
            } else {
                tree.insert_edge(u, v);
            }
        }
        answers.push(tree.query(asked[batch], asked[batches + batch]));
        if batch == 0 {
            load = start.elapsed().as_secs_f64();
        }
    }
    let each = (start.elapsed().as_secs_f64() - load) / (batches - 1) as f64;
    let memory = resident().saturating_sub(idle);
    println!("{{\"load\": {load}, \"batch\": {each}, \"memory\": {memory}, \"answers\": {answers:?}}}");
}
