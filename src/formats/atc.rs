//! AliveCor's ATC files: a signature, then blocks of tag, length, body and byte sum.

use super::{Channel, FormatError, Rate, Upload, date, refuse};

const SIGNATURE: &[u8] = b"ALIVE\0\0\0";
/// A lead's tag is `ecg` and one of these bytes.
const LEAD_TAGS: &[u8; 12] = b" 23456789abc";
const LEADS: [&str; 12] = ["I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6"];

pub fn recognises(bytes: &[u8]) -> bool {
    bytes.starts_with(SIGNATURE)
}

pub fn read(bytes: &[u8]) -> Result<Upload, FormatError> {
    let mut rest = bytes.get(SIGNATURE.len() + 4..).unwrap_or_default();
    let (mut format, mut recorded) = (None, None);
    let mut leads: Vec<(&str, &[u8])> = Vec::new();
    while let Some(([tag, length], _)) = rest.as_chunks::<4>().0.split_first_chunk() {
        let lead = LEAD_TAGS.iter().position(|last| *tag == [b'e', b'c', b'g', *last]).map(|at| LEADS[at]);
        let needed = lead.is_some() || tag == b"fmt ";
        let block = rest.split_at_checked(8 + u32::from_le_bytes(*length) as usize);
        let Some((block, (sum, after))) = block.and_then(|(block, rest)| Some((block, rest.split_first_chunk()?)))
        else {
            if needed || leads.is_empty() {
                refuse!("The ATC file is cut short. Export it again.");
            }
            break;
        };
        if needed && !sums_to(block, u32::from_le_bytes(*sum)) {
            refuse!("The ATC file is damaged: a block's checksum is wrong. Export it again.");
        }
        match lead {
            Some(lead) if leads.iter().all(|known| known.0 != lead) => leads.push((lead, &block[8..])),
            None if needed => format = Some(&block[8..]),
            None if tag == b"info" => {
                recorded = block.get(8..40).and_then(|text| date::parse(str::from_utf8(text).ok()?))
            }
            _ => {}
        }
        rest = after;
    }
    let Some(&[encoding, rate_low, rate_high, unit_low, unit_high, ..]) = format else {
        refuse!("The ATC file has no format block. Export it again.");
    };
    if encoding != 1 {
        refuse!(
            "The ATC file's samples are in format {encoding}; only format 1 (16-bit) can be read. Export it as EDF."
        );
    }
    let millivolts = f32::from(u16::from_le_bytes([unit_low, unit_high]).max(1)) * 1e-6;
    let rate = Rate::header(u16::from_le_bytes([rate_low, rate_high]).into());
    let channel = |(label, body): (&str, &[u8])| {
        let samples = body.as_chunks().0.iter().map(|pair| f32::from(i16::from_le_bytes(*pair)) * millivolts);
        Channel::new(label, "mV", samples.collect(), Some(rate))
    };
    Ok(Upload::new("atc", leads.into_iter().map(channel).collect()).dated(recorded))
}

/// The specification sums unsigned bytes; some apps sum signed ones.
fn sums_to(block: &[u8], sum: u32) -> bool {
    let total = |value: fn(u8) -> u32| block.iter().fold(0_u32, |total, byte| total.wrapping_add(value(*byte)));
    sum == total(u32::from) || sum == total(|byte| byte as i8 as u32)
}
