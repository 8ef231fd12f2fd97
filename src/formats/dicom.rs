//! DICOM waveforms (PS3.3, C.10.9). A multiplex group holds channels that were sampled together.

use std::io::{Cursor, Read};

use dicom_core::Tag;
use dicom_encoding::{AdapterFreeTransferSyntax, Codec, Endianness};
use dicom_parser::dataset::{LazyDataToken, lazy_read::LazyDataSetReader};
use memchr::memmem::find;

use super::{
    Channel, FormatError, MAX_CHANNELS, MAX_EXPANDED_BYTES, Rate, Upload,
    binary::{has_at, signed_little_endian},
    channel::drop_typical_beats,
    date,
    label::{millivolts_in, numbered_lead},
    refuse,
    text::quoted,
};

const PREAMBLE_BYTES: usize = 128;
const TRANSFER_SYNTAX: Tag = Tag(0x0002, 0x0010);
const CONTENT_DATE: Tag = Tag(0x0008, 0x0023);
const ACQUISITION_DATE_TIME: Tag = Tag(0x0008, 0x002a);
const CODE_VALUE: Tag = Tag(0x0008, 0x0100);
const CODE_MEANING: Tag = Tag(0x0008, 0x0104);
const CHANNEL_COUNT: Tag = Tag(0x003a, 0x0005);
const SAMPLE_COUNT: Tag = Tag(0x003a, 0x0010);
const SAMPLING_FREQUENCY: Tag = Tag(0x003a, 0x001a);
const CHANNEL_DEFINITIONS: Tag = Tag(0x003a, 0x0200);
const CHANNEL_LABEL: Tag = Tag(0x003a, 0x0203);
const CHANNEL_SOURCE: Tag = Tag(0x003a, 0x0208);
const SENSITIVITY: Tag = Tag(0x003a, 0x0210);
const SENSITIVITY_UNITS: Tag = Tag(0x003a, 0x0211);
const SENSITIVITY_CORRECTION: Tag = Tag(0x003a, 0x0212);
const WAVEFORMS: Tag = Tag(0x5400, 0x0100);
const SAMPLE_INTERPRETATION: Tag = Tag(0x5400, 0x1006);
const PADDING_VALUE: Tag = Tag(0x5400, 0x100a);
const WAVEFORM_DATA: Tag = Tag(0x5400, 0x1010);

const MAX_DEPTH: usize = 32;
const MAX_ITEMS: usize = 16 * MAX_CHANNELS;

pub fn recognises(bytes: &[u8]) -> bool {
    elements(bytes).is_some()
}

/// The file from its first element on. Some programs leave out the preamble, and some the mark after it too.
fn elements(bytes: &[u8]) -> Option<&[u8]> {
    let marked = [PREAMBLE_BYTES, 0].into_iter().find_map(|at| bytes.get(at..)?.strip_prefix(b"DICM"));
    // The first group is 2 or 8, in either byte order. An id from DICOM's own registry soon follows, or the waveforms do.
    let is_bare = || {
        matches!(bytes, [2 | 8, 0, ..] | [0, 8, ..])
            && (find(&bytes[..bytes.len().min(1024)], b"1.2.840.10008.").is_some()
                || find(bytes, b"\0\x54\0\x01").is_some())
    };
    marked.or_else(|| is_bare().then_some(bytes))
}

/// The meta information, which is group 2 and may be absent, and the data set after it.
fn split_off_meta(elements: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut end = 0;
    while has_at(elements, end, &[2, 0]) {
        let length = if has_at(elements, end + 4, b"OB") { end + 8..end + 12 } else { end + 6..end + 8 };
        end = length.end + usize::try_from(signed_little_endian(elements.get(length)?)).ok()?;
    }
    elements.split_at_checked(end)
}

/// A data set, or an item of a sequence, with only the elements that bear on its waveforms.
#[derive(Default)]
struct Item {
    values: Vec<(Tag, Vec<u8>)>,
    items: Vec<(Tag, Item)>,
}

impl Item {
    fn bytes(&self, tag: Tag) -> &[u8] {
        self.values.iter().find(|value| value.0 == tag).map_or(&[], |value| &value.1)
    }

    fn text(&self, tag: Tag) -> String {
        let bytes = self.bytes(tag);
        String::from_utf8_lossy(&bytes[..bytes.len().min(80)]).trim_matches([' ', '\0']).into()
    }

    fn decimal(&self, tag: Tag) -> Option<f64> {
        self.text(tag).parse().ok().filter(|number: &f64| number.is_normal())
    }

    fn items(&self, tag: Tag) -> impl Iterator<Item = &Self> {
        self.items.iter().filter(move |item| item.0 == tag).map(|item| &item.1)
    }
}

fn damaged(error: impl ToString) -> FormatError {
    FormatError(format!("The DICOM file is damaged or cut short ({}). Export it again.", quoted(&error.to_string())))
}

pub fn read(bytes: &[u8]) -> Result<Upload, FormatError> {
    let (meta, body) =
        elements(bytes).and_then(split_off_meta).ok_or_else(|| damaged("its meta information has no end"))?;
    let mut syntax = parse(meta, Endianness::Little, true)?.text(TRANSFER_SYNTAX);
    if syntax.is_empty() {
        // The first element shows the byte order, and whether two letters name each value's type.
        syntax = match body {
            [0, ..] => "1.2.840.10008.1.2.2",
            [_, _, _, _, b'A'..=b'Z', b'A'..=b'Z', ..] => "1.2.840.10008.1.2.1",
            _ => "1.2.840.10008.1.2",
        }
        .into();
    }
    let order = if syntax == "1.2.840.10008.1.2.2" { Endianness::Big } else { Endianness::Little };
    let set = if syntax == "1.2.840.10008.1.2.1.99" {
        let mut inflated = Vec::new();
        flate2::read::DeflateDecoder::new(body)
            .take(MAX_EXPANDED_BYTES as u64 / 2 + 1)
            .read_to_end(&mut inflated)
            .map_err(damaged)?;
        if inflated.len() > MAX_EXPANDED_BYTES / 2 {
            refuse!("The DICOM file expands to over {} MiB. Export a shorter recording.", MAX_EXPANDED_BYTES >> 21);
        }
        parse(&inflated, order, true)?
    } else {
        parse(body, order, syntax != "1.2.840.10008.1.2")?
    };

    let mut channels = Vec::new();
    for (recording, group) in set.items(WAVEFORMS).enumerate() {
        channels.extend(read_group(group, order)?.into_iter().map(|channel| Channel { recording, ..channel }));
        if channels.len() > MAX_CHANNELS {
            refuse!("The DICOM file holds more than {MAX_CHANNELS} channels. Export one recording.");
        }
    }
    drop_typical_beats(&mut channels);
    // A printed layout has each lead for a few seconds, and some of them again for the whole time.
    let longest: Vec<(String, f64)> =
        channels.iter().map(|channel| (channel.label.clone(), channel.seconds())).collect();
    channels.retain(|channel| {
        !longest.iter().any(|(label, other)| *label == channel.label && *other > 2.0 * channel.seconds())
    });
    if channels.is_empty() {
        refuse!(
            "This DICOM file holds no waveform: it may be a picture or a PDF of the ECG. Export it as an ECG waveform object."
        );
    }
    Ok(Upload::new("dicom", channels)
        .dated(date::compact(&set.text(ACQUISITION_DATE_TIME)).or_else(|| date::compact(&set.text(CONTENT_DATE)))))
}

/// It holds no value that the file does not, whatever length an element claims.
fn parse(bytes: &[u8], order: Endianness, is_explicit: bool) -> Result<Item, FormatError> {
    let syntax = AdapterFreeTransferSyntax::new("", "", order, is_explicit, Codec::None).erased();
    let mut reader = LazyDataSetReader::new_with_ts(Cursor::new(bytes), &syntax).map_err(damaged)?;
    // The items that are open, and the sequences that they lie in.
    let (mut open, mut sequences, mut kept) = (vec![Item::default()], Vec::new(), 0);
    while let Some(token) = reader.advance() {
        let is_wanted = sequences.first().is_none_or(|outermost| *outermost == WAVEFORMS);
        match token.map_err(damaged)? {
            LazyDataToken::SequenceStart { tag, .. } => sequences.push(tag),
            LazyDataToken::PixelSequenceStart => break,
            LazyDataToken::SequenceEnd => drop(sequences.pop()),
            LazyDataToken::ItemStart { .. } => open.push(Item::default()),
            LazyDataToken::ItemEnd if open.len() > 1 => {
                let item = sequences.last().copied().zip(open.pop()).filter(|_| is_wanted);
                kept += usize::from(is_wanted);
                open.last_mut().into_iter().zip(item).for_each(|(parent, item)| parent.items.push(item));
            }
            token @ LazyDataToken::LazyValue { header, .. }
                if is_wanted && [0x0002, 0x0008, 0x003a, 0x5400].contains(&header.tag.0) =>
            {
                let mut value = Vec::new();
                token.read_value_into(&mut value).map_err(damaged)?;
                open.last_mut()
                    .filter(|item| item.values.len() < 128)
                    .into_iter()
                    .for_each(|item| item.values.push((header.tag, std::mem::take(&mut value))));
            }
            token => token.skip().map_err(damaged)?,
        }
        if open.len().max(sequences.len()) > MAX_DEPTH || kept > MAX_ITEMS {
            refuse!("The DICOM file has too many items, or nests them too deep. Export one recording.");
        }
    }
    open.pop().filter(|_| open.is_empty()).ok_or_else(|| damaged("an item has no end"))
}

fn read_group(group: &Item, order: Endianness) -> Result<Vec<Channel>, FormatError> {
    let whole = |bytes: &[u8], is_signed: bool| {
        let unsigned = |value: u32, byte: &u8| value << 8 | u32::from(*byte);
        let bits = if order == Endianness::Big {
            bytes.iter().fold(0, unsigned)
        } else {
            bytes.iter().rev().fold(0, unsigned)
        };
        let spare = 32 - 8 * bytes.len().clamp(1, 4);
        if is_signed { i64::from((bits << spare) as i32 >> spare) } else { i64::from(bits) }
    };
    let (width, is_signed) = match group.text(SAMPLE_INTERPRETATION).as_str() {
        "SB" => (1, true),
        "UB" => (1, false),
        "SS" | "" => (2, true),
        "US" => (2, false),
        "SL" => (4, true),
        "UL" => (4, false),
        other => refuse!(
            "The DICOM waveform's samples are of the kind {}, which is for sound. Export an ECG waveform.",
            quoted(other)
        ),
    };
    let [count, samples] = [CHANNEL_COUNT, SAMPLE_COUNT].map(|tag| whole(group.bytes(tag), false) as usize);
    let data = group.bytes(WAVEFORM_DATA);
    if !(1..=MAX_CHANNELS).contains(&count) || data.len() / (count * width) < samples.max(1) {
        refuse!(
            "The DICOM waveform is cut short: it lacks some of its {count} channels of {samples} samples. Export it again."
        );
    }
    let padding = group.bytes(PADDING_VALUE).get(..width);
    let (rate, definitions) =
        (group.decimal(SAMPLING_FREQUENCY).map(Rate::header), group.items(CHANNEL_DEFINITIONS).collect::<Vec<_>>());
    let channel = |at: usize| {
        let definition = definitions.get(at);
        let millivolts = definition.and_then(|definition| {
            let unit = definition.items(SENSITIVITY_UNITS).next().map(|unit| unit.text(CODE_VALUE)).unwrap_or_default();
            Some(
                definition.decimal(SENSITIVITY)?
                    * definition.decimal(SENSITIVITY_CORRECTION).unwrap_or(1.0)
                    * millivolts_in(&unit),
            )
        });
        let values = data.chunks_exact(count * width).take(samples).map(|frame| &frame[at * width..][..width]);
        let sample = |value| {
            if Some(value) == padding {
                f32::NAN
            } else {
                (whole(value, is_signed) as f64 * millivolts.unwrap_or(1.0)) as f32
            }
        };
        Channel::new(
            &definition.map(|definition| label(definition)).unwrap_or_default(),
            "",
            values.map(sample).collect(),
            rate,
        )
    };
    Ok((0..count).map(channel).collect())
}

/// A lead is coded as IEEE 11073's `2:1` or SCP-ECG's `5.6.3-9-1`.
fn label(definition: &Item) -> String {
    let source = definition.items(CHANNEL_SOURCE).next();
    let code = source.map(|source| source.text(CODE_VALUE)).unwrap_or_default();
    let lead = code
        .strip_prefix("2:")
        .or(code.strip_prefix("5.6.3-9-"))
        .and_then(|number| numbered_lead(number.parse().ok()?));
    let meaning = source.map(|source| source.text(CODE_MEANING)).filter(|meaning| !meaning.is_empty());
    lead.map(|lead| format!("Lead {lead}")).or(meaning).unwrap_or_else(|| definition.text(CHANNEL_LABEL))
}
