//! Pictures whose pixels are positions in a palette.
//!
//! The decoders give colours, or for TIFF nothing. So a copy of the file is made to show the positions as grey levels.

pub(super) struct Indexed {
    /// The file with the grey level `n` at position `n`.
    pub in_grey: Vec<u8>,
    pub colours: Vec<[u8; 3]>,
}

/// Whether `bytes` are a TIFF with another picture after its first.
pub(super) fn has_more_pages(bytes: &[u8]) -> bool {
    let is_big = bytes.starts_with(b"MM\0*");
    let field = |at, len| number(bytes, at, len, is_big);
    let next = || field(4, 4).and_then(|first| field(first + 2 + 12 * field(first, 2)?, 4));
    (is_big || bytes.starts_with(b"II*\0")) && next().is_some_and(|next| next > 0)
}

impl Indexed {
    /// Nothing, unless `bytes` are a PNG, BMP or TIFF with a palette.
    pub fn of(bytes: &[u8]) -> Option<Self> {
        Self::of_png(bytes).or_else(|| Self::of_bmp(bytes)).or_else(|| Self::of_tiff(bytes))
    }

    fn of_png(bytes: &[u8]) -> Option<Self> {
        const WITH_PALETTE: u8 = 3;
        bytes
            .strip_prefix(b"\x89PNG\r\n\x1a\n")
            .filter(|_| bytes.get(25) == Some(&WITH_PALETTE))?;
        // A chunk is its length, its kind, its content and a checksum of the last two.
        let len = |chunk: usize| number(bytes, chunk, 4, true);
        let mut chunks = std::iter::successors(Some(8), |&chunk| Some(chunk + 12 + len(chunk)?));
        let chunk = chunks.find(|&chunk| bytes.get(chunk + 4..chunk + 8) == Some(b"PLTE"))?;
        let end = chunk + 8 + len(chunk)?;
        let mut own = Self::with_greys(bytes, chunk + 8..end, 3)?;
        let checksum = crc32fast::hash(&own.in_grey[chunk + 4..end]);
        own.in_grey.get_mut(end..end + 4)?.copy_from_slice(&checksum.to_be_bytes());
        Some(own)
    }

    fn of_bmp(bytes: &[u8]) -> Option<Self> {
        let field = |at, len| number(bytes, at, len, false).filter(|_| bytes.starts_with(b"BM"));
        let (header, bits) =
            (field(14, 4).filter(|len| *len >= 40)?, field(28, 2).filter(|bits| *bits <= 8)?);
        let count = field(46, 4).filter(|count| *count > 0).unwrap_or(1 << bits);
        let mut own = Self::with_greys(bytes, 14 + header..14 + header + 4 * count, 4)?;
        own.colours.iter_mut().for_each(|colour| colour.reverse());
        // That is how the format holds a picture in black and white.
        (own.colours != [[0; 3], [255; 3]]).then_some(own)
    }

    pub fn of_tiff(bytes: &[u8]) -> Option<Self> {
        const PHOTOMETRIC: usize = 262;
        const COLOUR_MAP: usize = 320;
        let is_big = bytes.starts_with(b"MM\0*");
        let field = |at, len| {
            number(bytes, at, len, is_big).filter(|_| is_big || bytes.starts_with(b"II*\0"))
        };
        // An entry is its tag, its type, its count, and its value or where that is.
        let first = field(4, 4)?;
        let entries = (0..field(first, 2)?).map(|entry| first + 2 + 12 * entry);
        let entry = |tag| entries.clone().find(|&entry| field(entry, 2) == Some(tag));
        let kind = entry(PHOTOMETRIC).filter(|kind| field(kind + 8, 2) == Some(3))?;
        let map =
            field(entry(COLOUR_MAP).filter(|map| field(map + 4, 4) == Some(3 * 256))? + 8, 4)?;
        let level = |at: usize| Some((field(map + 2 * at, 2)? >> 8) as u8);
        let colours = (0..256).map(|at| Some([level(at)?, level(256 + at)?, level(512 + at)?]));
        let mut in_grey = bytes.to_vec();
        in_grey[kind + 8 + usize::from(is_big)] = 1;
        Some(Self { in_grey, colours: colours.collect::<Option<_>>()? })
    }

    /// For a `palette` at these bytes, each of whose colours has this `size`.
    fn with_greys(bytes: &[u8], palette: std::ops::Range<usize>, size: usize) -> Option<Self> {
        let (mut in_grey, mut colours) = (bytes.to_vec(), Vec::new());
        for (colour, level) in in_grey.get_mut(palette)?.chunks_exact_mut(size).zip(0..=u8::MAX) {
            colours.push([colour[0], colour[1], colour[2]]);
            colour[..3].fill(level);
        }
        Some(Self { in_grey, colours })
    }
}

fn number(bytes: &[u8], at: usize, len: usize, is_big_endian: bool) -> Option<usize> {
    let (digits, add) =
        (bytes.get(at..at + len)?.iter(), |all, digit: &u8| all << 8 | usize::from(*digit));
    Some(if is_big_endian { digits.fold(0, add) } else { digits.rev().fold(0, add) })
}
