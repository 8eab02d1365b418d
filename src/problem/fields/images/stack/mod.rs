//! A TIFF stack: a page per plane, each in strips or tiles that are compressed one by one.

mod directories;

use super::plain::{Order, Plain};
use super::{counts_of, unreadable};
use crate::base::error::{Error, Result, bad_input};
use crate::base::limits::FIELD_CHUNK_BYTES;
use crate::base::text::readable;
use crate::formula::array::{ArrayFile, Block, Header, Number, indices};
use directories::AsGrey;
use std::io::{BufReader, Read, Seek, SeekFrom};
use tiff::decoder::{ChunkType, Decoder, Limits};
use tiff::tags::Tag;
use tiff::{ColorType, TiffError};

/// TIFF and BigTIFF, in both byte orders.
pub const MARKS: [&[u8]; 4] = [b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"];
/// The codes of the compressions that can be read, each with a ratio that it cannot exceed: none, CCITT group 4, LZW,
/// deflate under both its codes, and PackBits.
const COMPRESSIONS: [(u16, u64); 6] = [(1, 1), (4, 1 << 16), (5, 4096), (8, 1032), (32946, 1032), (32773, 64)];

type Pages<R> = Decoder<AsGrey<BufReader<R>>>;

fn refusal(error: TiffError) -> Error {
    match error {
        TiffError::IoError(error) if error.kind() == std::io::ErrorKind::UnexpectedEof => unreadable(error),
        TiffError::UnsupportedError(what) => {
            bad_input!("this kind of TIFF cannot be read ({what}); save it in grey, plain or with deflate")
        }
        other => bad_input!("the TIFF file is damaged ({other}); copy or write it again"),
    }
}

/// What all pages of a stack share.
#[derive(Clone, Copy, PartialEq)]
struct Page {
    width: u64,
    height: u64,
    bits: usize,
    number: Number,
}

impl Page {
    /// The decoder's present page, once its strips or tiles are known to lie within a file of this `length`.
    fn checked<R: Read + Seek>(pages: &mut Pages<R>, length: u64) -> Result<Page> {
        let ColorType::Gray(bits) = pages.colortype().map_err(refusal)? else {
            return Err(bad_input!(
                "the TIFF file is in colour, or has several samples per pixel; save one number per voxel, as tifffile.imwrite(name, array, photometric=\"minisblack\") does"
            ));
        };
        let (bits, (width, height)) = (usize::from(bits), pages.dimensions().map_err(refusal)?);
        let mut code = |tag: Tag| {
            Ok::<_, Error>(
                pages
                    .find_tag_unsigned_vec::<u16>(tag)
                    .map_err(refusal)?
                    .and_then(|all| all.first().copied())
                    .unwrap_or(1),
            )
        };
        let number = match (code(Tag::SampleFormat)?, bits) {
            (1, 1 | 2 | 4) if code(Tag::FillOrder)? == 1 => Some(Number::U8),
            (format @ 1..=3, 8 | 16 | 32 | 64) if code(Tag::FillOrder)? == 1 => {
                Number::of(['u', 'i', 'f'][usize::from(format) - 1], bits / 8)
            }
            _ => None,
        };
        let number = number.ok_or_else(|| {
            bad_input!(
                "the TIFF file's samples of {bits} bits cannot be read; save integers or reals of 8, 16, 32 or 64"
            )
        })?;
        let compression = code(Tag::Compression)?;
        let Some(&(_, ratio)) =
            COMPRESSIONS.iter().find(|known| known.0 == compression && (compression != 4 || bits == 1))
        else {
            return Err(bad_input!(
                "the TIFF file's compression (number {compression}) cannot be read; save it plain, or with deflate, LZW or PackBits"
            ));
        };
        counts_of(&[height.into(), width.into()])?;
        let (across, down) = pages.chunk_dimensions();
        let row_bytes = (u64::from(across) * bits as u64).div_ceil(8);
        if u128::from(across.max(width)) * u128::from(down.min(height)) * number.bytes() as u128
            > FIELD_CHUNK_BYTES as u128
        {
            let limit = readable(FIELD_CHUNK_BYTES as f64);
            return Err(bad_input!(
                "a strip of the TIFF file is above the limit of {limit}; save it in smaller strips"
            ));
        }
        let [offsets, sizes] = chunks_of(pages)?;
        for (index, (offset, size)) in (0..).zip(offsets.into_iter().zip(sizes)) {
            if offset.saturating_add(size) > length {
                return Err(unreadable(std::io::ErrorKind::UnexpectedEof.into()));
            }
            if size.saturating_mul(ratio) < row_bytes * u64::from(pages.chunk_data_dimensions(index).1) {
                return Err(bad_input!("the TIFF file has too few bytes for its pixels; copy or write it again"));
            }
        }
        Ok(Page { width: width.into(), height: height.into(), bits, number })
    }
}

/// The offsets and the bytes of the present page's strips or tiles.
fn chunks_of<R: Read + Seek>(pages: &mut Pages<R>) -> Result<[Vec<u64>; 2]> {
    let [offsets, sizes] = match pages.get_chunk_type() {
        ChunkType::Strip => [Tag::StripOffsets, Tag::StripByteCounts],
        ChunkType::Tile => [Tag::TileOffsets, Tag::TileByteCounts],
    };
    Ok([pages.get_tag_u64_vec(offsets).map_err(refusal)?, pages.get_tag_u64_vec(sizes).map_err(refusal)?])
}

/// The shape of the whole array, if ImageJ or tifffile has put it into the first page's description.
fn described_shape(description: &str, page: Page) -> Option<Vec<u64>> {
    if description.starts_with("ImageJ=") {
        let count = |key: &str| description.lines().find_map(|line| line.strip_prefix(key)?.trim().parse::<u64>().ok());
        let mut shape: Vec<u64> =
            ["frames=", "slices=", "channels="].into_iter().filter_map(count).filter(|&count| count > 1).collect();
        if shape.is_empty() {
            shape.extend(count("images=").filter(|&count| count > 1));
        }
        return Some([shape, vec![page.height, page.width]].concat());
    }
    let (lengths, _) = description.strip_prefix("{\"shape\": [")?.split_once(']')?;
    lengths.split(',').map(|length| length.trim().parse().ok()).collect()
}

struct ImageStack<R: Read + Seek> {
    pages: Pages<R>,
    /// The page of each plane, and the one that the decoder is at.
    planes: Vec<usize>,
    present: Option<usize>,
    bits: usize,
    header: Header,
    /// The array's axis along the pages' width, their height and their sequence. tifffile leaves out some of length 1.
    axes: [usize; 3],
}

/// The file has this `length`.
pub fn open<R: Read + Seek + 'static>(file: R, length: u64) -> Result<Box<dyn ArrayFile>> {
    let file = AsGrey::new(BufReader::new(file))?;
    let (count, is_big_endian) = (file.pages, file.is_big_endian);
    let mut limits = Limits::default();
    limits.intermediate_buffer_size = 2 * FIELD_CHUNK_BYTES;
    let mut pages = Decoder::new(file).map_err(refusal)?.with_limits(limits);
    let page = Page::checked(&mut pages, length)?;
    let described =
        pages.get_tag_ascii_string(Tag::ImageDescription).ok().and_then(|text| described_shape(&text, page));
    let (mut planes, mut rows) = (vec![0], pages.chunk_dimensions().1);
    for index in 1..count {
        pages.next_image().map_err(refusal)?;
        let is_thumbnail =
            pages.find_tag_unsigned::<u32>(Tag::NewSubfileType).map_err(refusal)?.is_some_and(|kind| kind & 1 == 1);
        if is_thumbnail {
            continue;
        }
        if Page::checked(&mut pages, length).map_err(|error| error.within(format!("page {}", index + 1)))? != page {
            return Err(bad_input!(
                "page {} differs from the first in size or type; save pages that are alike",
                index + 1
            ));
        }
        planes.push(index);
        rows = rows.max(pages.chunk_dimensions().1);
    }
    let stored = [page.width, page.height, planes.len() as u64];
    let found = counts_of(&[stored[2], stored[1], stored[0]][usize::from(planes.len() == 1)..])?;
    let entries = |counts: &[usize]| counts.iter().product::<usize>();
    let long = |counts: &[usize]| (0..counts.len()).filter(|&a| counts[a] > 1).collect::<Vec<_>>();
    let counts = match described.as_deref().map(counts_of).transpose()? {
        Some(counts) if entries(&counts) > entries(&found) => {
            // Past 4 GB, ImageJ lists only the first page, and the others follow it.
            let is_plain =
                pages.find_tag_unsigned::<u16>(Tag::Compression).map_err(refusal)?.is_none_or(|code| code == 1);
            if count > 1 || !is_plain || page.bits < 8 || pages.get_chunk_type() == ChunkType::Tile {
                return Err(bad_input!(
                    "the TIFF file has fewer pages than its description says; copy or write it again"
                ));
            }
            let order = Order { offset: chunks_of(&mut pages)?[0][0], is_big_endian, is_fortran: false };
            return Ok(Box::new(Plain::new(Bytes(pages), length, counts, page.number, order)?));
        }
        Some(counts) if long(&counts).iter().map(|&a| counts[a]).eq(long(&found).iter().map(|&a| found[a])) => counts,
        _ => found.clone(),
    };
    let mut spare = (0..3).filter(|a| !long(&counts).contains(a));
    let mut used = long(&counts).into_iter();
    let axes = stored.map(|count| if count > 1 { used.next() } else { spare.next() }.expect("as many long axes"));
    let mut block = [1; 3];
    (block[axes[0]], block[axes[1]]) = (page.width as usize, (rows as usize).min(page.height as usize));
    let header = Header { counts, number: page.number, block };
    Ok(Box::new(ImageStack { pages, planes, present: None, bits: page.bits, header, axes }))
}

/// The file under a decoder.
struct Bytes<R: Read + Seek>(Pages<R>);

impl<R: Read + Seek> Read for Bytes<R> {
    fn read(&mut self, bytes: &mut [u8]) -> std::io::Result<usize> {
        self.0.inner().read(bytes)
    }
}

impl<R: Read + Seek> Seek for Bytes<R> {
    fn seek(&mut self, to: SeekFrom) -> std::io::Result<u64> {
        self.0.inner().seek(to)
    }
}

impl<R: Read + Seek> ImageStack<R> {
    /// Appends some columns and rows of a plane to `bytes`.
    fn read_plane(&mut self, plane: usize, wanted: &Block, bytes: &mut Vec<u8>) -> Result<()> {
        if self.present.take() != Some(plane) {
            self.pages.seek_to_image(self.planes[plane]).map_err(refusal)?;
        }
        self.present = Some(plane);
        let ([columns, rows, _], size, bits) = (wanted, self.header.number.bytes(), self.bits);
        let start = bytes.len();
        bytes.resize(start + columns.len() * rows.len() * size, 0);
        let [across, down] = <[u32; 2]>::from(self.pages.chunk_dimensions()).map(|count| count as usize);
        let per_row = self.header.extent()[self.axes[0]].div_ceil(across);
        let chunks =
            [columns.start / across..columns.end.div_ceil(across), rows.start / down..rows.end.div_ceil(down), 0..1];
        for [i, j, _] in indices(&chunks) {
            let index = (i + per_row * j) as u32;
            let [width, height] = <[u32; 2]>::from(self.pages.chunk_data_dimensions(index)).map(|count| count as usize);
            let pitch = (width * bits).div_ceil(8);
            let mut chunk = vec![0; pitch * height];
            self.pages.read_chunk_bytes(index, &mut chunk).map_err(refusal)?;
            let shared = columns.start.max(i * across)..columns.end.min(i * across + width);
            for row in rows.start.max(j * down)..rows.end.min(j * down + height) {
                let from = &chunk[(row - j * down) * pitch..];
                let first = (row - rows.start) * columns.len() + shared.start - columns.start;
                let to = &mut bytes[start + first * size..][..shared.len() * size];
                if bits >= 8 {
                    to.copy_from_slice(&from[(shared.start - i * across) * size..][..to.len()]);
                } else {
                    let sample = |bit: usize| from[bit / 8] << (bit % 8) >> (8 - bits);
                    to.iter_mut()
                        .zip(shared.clone())
                        .for_each(|(to, column)| *to = sample((column - i * across) * bits));
                }
            }
        }
        Ok(())
    }
}

impl<R: Read + Seek> ArrayFile for ImageStack<R> {
    fn header(&self) -> &Header {
        &self.header
    }

    fn read(&mut self, block: &Block) -> Result<Vec<u8>> {
        let wanted = self.axes.map(|a| block[a].clone());
        let mut bytes = Vec::new();
        for plane in wanted[2].clone() {
            let page = self.planes[plane] + 1;
            self.read_plane(plane, &wanted, &mut bytes).map_err(|error| error.within(format!("page {page}")))?;
        }
        Ok(bytes)
    }
}
