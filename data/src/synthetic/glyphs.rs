//! The pen strokes of the ten digits, in a box from -1 to 1 with y pointing down.

pub(crate) type Point = [f32; 2];
pub(crate) type Segment = [Point; 2];

/// The straight pieces that make up `digit`, in the order that a pen draws them.
pub(crate) fn segments(digit: usize) -> Vec<Segment> {
    let strokes: Vec<Vec<Point>> = match digit {
        0 => vec![arc([0.0, 0.0], [0.58, 1.0], -90.0, 270.0)],
        1 => vec![vec![[-0.35, -0.6], [0.1, -1.0], [0.1, 1.0]]],
        2 => vec![
            [arc([0.0, -0.48], [0.55, 0.52], -170.0, 35.0), vec![[-0.6, 1.0], [0.62, 1.0]]]
                .concat(),
        ],
        3 => vec![
            arc([-0.05, -0.53], [0.52, 0.47], -155.0, 90.0),
            arc([-0.05, 0.47], [0.6, 0.53], -90.0, 155.0),
        ],
        4 => vec![vec![[0.3, 1.0], [0.3, -1.0], [-0.65, 0.4], [0.68, 0.4]]],
        5 => vec![
            [vec![[0.52, -1.0], [-0.38, -1.0]], arc([-0.03, 0.37], [0.6, 0.63], -138.0, 150.0)]
                .concat(),
        ],
        6 => vec![
            arc([0.3, 0.35], [0.86, 1.35], -85.0, -180.0),
            arc([0.0, 0.42], [0.56, 0.58], 180.0, -180.0),
        ],
        7 => vec![vec![[-0.62, -1.0], [0.6, -1.0], [-0.2, 1.0]]],
        8 => vec![
            arc([0.0, -0.54], [0.46, 0.46], 90.0, 450.0),
            arc([0.0, 0.46], [0.57, 0.54], -90.0, 270.0),
        ],
        _ => return segments(6).iter().map(|ends| ends.map(|[x, y]| [-x, -y])).collect(),
    };
    strokes
        .iter()
        .flat_map(|stroke| stroke.windows(2))
        .flat_map(|ends| subdivide(ends[0], ends[1]))
        .collect()
}

/// Part of an ellipse, between two angles in degrees.
fn arc([x, y]: Point, [width, height]: Point, from: f32, to: f32) -> Vec<Point> {
    let pieces = ((to - from).abs() / 24.0).ceil();
    let point = |piece: u8| {
        let (sine, cosine) =
            (from + (to - from) * f32::from(piece) / pieces).to_radians().sin_cos();
        [x + width * cosine, y + height * sine]
    };
    (0..=pieces as u8).map(point).collect()
}

/// Short pieces of about one length, so that any run of them is a fair fragment.
fn subdivide(from: Point, to: Point) -> impl Iterator<Item = Segment> {
    let pieces = ((to[0] - from[0]).hypot(to[1] - from[1]) / 0.25).round().max(1.0);
    let point = move |piece: u8| {
        [0, 1].map(|axis| from[axis] + (to[axis] - from[axis]) * f32::from(piece) / pieces)
    };
    (0..pieces as u8).map(move |piece| [point(piece), point(piece + 1)])
}
