//! The kernels alone.

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use sketchlsq::{
    Fjlt, MatrixView, Method, Norm, Options, Sketch, SparseSign, Srct, Srht, fwht, lstsq,
};

const ROWS: usize = 1 << 16;
const COLS: usize = 128;

fn entries(len: usize) -> Vec<f64> {
    (0..len).map(|i| ((i * i % 1_000_003) as f64).sin()).collect()
}

fn transforms(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("fwht");
    for power in [10, 16, 22] {
        let mut x = entries(1 << power);
        group.throughput(Throughput::Elements(1 << power));
        group
            .bench_function(format!("2^{power}"), |bench| bench.iter(|| fwht(&mut x, Norm::Ortho)));
    }
}

fn sketches_and_solves(criterion: &mut Criterion) {
    let (data, b, m) = (entries(ROWS * COLS), entries(ROWS), 2048);
    let sketches: [(&str, Box<dyn Sketch>); 4] = [
        ("srht", Box::new(Srht::new(m, ROWS, 0).unwrap())),
        ("fjlt", Box::new(Fjlt::new(m, ROWS, None, 0).unwrap())),
        ("srct", Box::new(Srct::new(m, ROWS, 0).unwrap())),
        ("sparse sign", Box::new(SparseSign::new(m, ROWS, 8, 0).unwrap())),
    ];
    let layouts = [
        ("row-major", MatrixView::row_major(&data, ROWS, COLS).unwrap()),
        ("column-major", MatrixView::column_major(&data, ROWS, COLS).unwrap()),
    ];
    for (layout, a) in layouts {
        let mut group = criterion.benchmark_group(layout);
        group.throughput(Throughput::Bytes(8 * data.len() as u64)).sample_size(10);
        for (name, sketch) in &sketches {
            group.bench_function(*name, |bench| bench.iter(|| sketch.apply(a).unwrap()));
        }
        for method in [Method::Auto, Method::Precondition, Method::Direct] {
            let (options, b) = (Options::new().method(method), MatrixView::column(&b));
            group.bench_function(format!("{method:?}"), |bench| {
                bench.iter(|| lstsq(a, b, &options).unwrap())
            });
        }
    }
}

criterion_group!(benches, transforms, sketches_and_solves);
criterion_main!(benches);
