//! The general-glo-ciphering APDU: `DB 08`, system title, length, security control byte, invocation
//! counter, text, and perhaps an authentication tag (Green Book Ed. 8 §9.2.7.2.4, §9.5).
//!
//! It is AES-GCM. The IV is the system title and the invocation counter. GCM encrypts by AES-CTR,
//! so the text can be decrypted without the tag and without the authentication key.

use aes::Aes128;
use aes::cipher::consts::U12;
use aes::cipher::{InnerIvInit, KeyInit, StreamCipher, StreamCipherCoreWrapper};
use aes_gcm::{AeadInPlace, AesGcm};
use ctr::CtrCore;
use ctr::flavors::Ctr32BE;

use super::axdr::{AxdrCursor, AxdrError};
use crate::Maker;
use crate::settings::MeterKey;

pub(super) const GENERAL_GLO_CIPHERING: u8 = 0xDB;
/// The bits of the security control byte (Green Book Ed. 8 §9.2.7.2.4.2, Table 37).
const AUTHENTICATED: u8 = 0x10;
const ENCRYPTED: u8 = 0x20;
/// The other bits that may be set: Key_Set, for the broadcast key, and security suite 1, which uses
/// AES-GCM-128 as suite 0 does (Green Book Ed. 8 §9.2.3.7).
const KEY_SET_AND_SUITE_1: u8 = 0x41;
pub(super) const TAG_LENGTH: usize = 12;
const SECURITY_HEADER_LENGTH: usize = 5;

pub(super) type SystemTitle = [u8; 8];

/// The unencrypted fields before the text. The last two make up the security header.
#[derive(Clone, Copy)]
pub(super) struct CipheringHeader {
    pub(super) system_title: SystemTitle,
    pub(super) security_control: u8,
    pub(super) invocation_counter: u32,
    /// Of the text and the tag.
    pub(super) length: usize,
}

impl CipheringHeader {
    pub(super) fn parse(cursor: &mut AxdrCursor<'_>) -> Result<CipheringHeader, AxdrError> {
        if cursor.byte()? != GENERAL_GLO_CIPHERING || cursor.byte()? != 8 {
            return Err(AxdrError::Invalid);
        }
        let system_title = cursor.take(8)?.try_into().map_err(|_| AxdrError::Invalid)?;
        CipheringHeader::parse_after(system_title, cursor)
    }

    fn parse_after(
        system_title: SystemTitle,
        cursor: &mut AxdrCursor<'_>,
    ) -> Result<CipheringHeader, AxdrError> {
        let length = cursor.length()?;
        let security_control = cursor.byte()?;
        let invocation_counter =
            cursor.take(4)?.iter().fold(0, |sum, byte| sum << 8 | u32::from(*byte));
        let least = SECURITY_HEADER_LENGTH
            + if security_control & AUTHENTICATED == 0 { 0 } else { TAG_LENGTH };
        if !matches!(security_control & !KEY_SET_AND_SUITE_1, 0x10 | 0x20 | 0x30) || length <= least
        {
            return Err(AxdrError::Invalid);
        }
        Ok(CipheringHeader {
            system_title,
            security_control,
            invocation_counter,
            length: length - SECURITY_HEADER_LENGTH,
        })
    }

    pub(super) fn is_authenticated(&self) -> bool {
        self.security_control & AUTHENTICATED != 0
    }

    pub(super) fn is_encrypted(&self) -> bool {
        self.security_control & ENCRYPTED != 0
    }

    pub(super) fn maker(&self) -> Maker {
        Maker([self.system_title[0], self.system_title[1], self.system_title[2]])
    }

    /// The initialization vector (Green Book Ed. 8 §9.2.3.3.7.3).
    fn iv(&self) -> [u8; 12] {
        let mut iv = [0; 12];
        iv[..8].copy_from_slice(&self.system_title);
        iv[8..].copy_from_slice(&self.invocation_counter.to_be_bytes());
        iv
    }
}

/// Of the APDU that `bytes` starts with, by its header.
pub(super) fn announced_length(bytes: &[u8]) -> Option<usize> {
    let mut cursor = AxdrCursor(bytes);
    let header = CipheringHeader::parse(&mut cursor).ok()?;
    Some(bytes.len() - cursor.0.len() + header.length)
}

/// Whether `bytes`, which follow the APDU's tag, are a header with an empty system title.
pub(super) fn lacks_system_title(bytes: &[u8]) -> bool {
    let parse =
        |rest| CipheringHeader::parse_after(SystemTitle::default(), &mut AxdrCursor(rest)).ok();
    bytes.strip_prefix(&[0]).and_then(parse).is_some_and(|header| header.is_encrypted())
}

pub(super) struct CipheredApdu<'a> {
    pub(super) header: CipheringHeader,
    pub(super) text: &'a [u8],
    tag: Option<&'a [u8]>,
}

impl<'a> CipheredApdu<'a> {
    pub(super) fn parse(apdu: &'a [u8]) -> Result<CipheredApdu<'a>, AxdrError> {
        let mut cursor = AxdrCursor(apdu);
        let header = CipheringHeader::parse(&mut cursor)?;
        let body = cursor.take(header.length)?;
        if !cursor.0.is_empty() {
            return Err(AxdrError::Invalid);
        }
        Ok(match header.security_control & AUTHENTICATED {
            0 => CipheredApdu { header, text: body, tag: None },
            _ => {
                let (text, tag) = body.split_at(body.len() - TAG_LENGTH);
                CipheredApdu { header, text, tag: Some(tag) }
            }
        })
    }

    pub(super) fn is_encrypted(&self) -> bool {
        self.header.is_encrypted()
    }
}

/// The key schedules, made once.
pub(super) struct Cipher {
    aes: Aes128,
    gcm: AesGcm<Aes128, U12, U12>,
}

impl Cipher {
    pub(super) fn new(key: MeterKey) -> Cipher {
        let aes = Aes128::new(&key.0.into());
        Cipher { gcm: aes.clone().into(), aes }
    }

    /// Writes the plaintext to `plain`. Returns whether the tag is valid, or `None` if there is no
    /// tag or no authentication key.
    pub(super) fn decipher(
        &self,
        ciphered: &CipheredApdu<'_>,
        auth_key: Option<MeterKey>,
        plain: &mut Vec<u8>,
    ) -> Option<bool> {
        plain.clear();
        plain.extend_from_slice(ciphered.text);
        let iv = ciphered.header.iv();
        let holds = ciphered.tag.zip(auth_key).map(|(tag, auth_key)| {
            // The additional authenticated data is the security control byte and the authentication
            // key, and then the text if that is not encrypted (Green Book Ed. 8 Table 38).
            let mut aad = [ciphered.header.security_control; 17];
            aad[1..].copy_from_slice(&auth_key.0);
            let check = |aad: &[u8], text: &mut [u8]| {
                self.gcm.decrypt_in_place_detached(&iv.into(), aad, text, tag.into()).is_ok()
            };
            match ciphered.is_encrypted() {
                true => check(&aad, plain),
                false => check(&[&aad, ciphered.text].concat(), &mut []),
            }
        });
        if ciphered.is_encrypted() && holds != Some(true) {
            // GCM uses counter block 1 for the tag, so the key stream starts at 2.
            let mut first_block = [0; 16];
            first_block[..12].copy_from_slice(&iv);
            first_block[15] = 2;
            plain.copy_from_slice(ciphered.text);
            let core = CtrCore::<_, Ctr32BE>::inner_iv_init(&self.aes, &first_block.into());
            StreamCipherCoreWrapper::from_core(core).apply_keystream(plain);
        }
        holds
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The keys, the system title and the APDU of the worked example in Green Book Ed. 8 Table 40.
    const KEY: &str = "000102030405060708090A0B0C0D0E0F";
    const AUTH_KEY: &str = "D0D1D2D3D4D5D6D7D8D9DADBDCDDDEDF";
    const SYSTEM_TITLE: &str = "4D4D4D0000BC614E";
    const PLAINTEXT: &str = "C0010000080000010000FF0200";
    /// Its three results, from the security header on.
    const AUTHENTICATED_ONLY: &str = "1001234567C0010000080000010000FF020006725D910F9221D263877516";
    const ENCRYPTED_ONLY: &str = "2001234567411312FF935A47566827C467BC";
    const BOTH: &str = "3001234567411312FF935A47566827C467BC7D825C3BE4A77C3FCC056B6B";

    /// The plaintext in hex, and whether the tag holds. The example is a glo-get-request, which
    /// protects its content just as the general-glo-ciphering APDU of a push does.
    fn decipher(
        key: &str,
        auth_key: Option<&str>,
        system_title: &str,
        content: &str,
    ) -> (String, Option<bool>) {
        let parse_key = |digits: &str| MeterKey(hex::decode(digits).unwrap().try_into().unwrap());
        let apdu = format!("DB08{system_title}{:02X}{content}", content.len() / 2);
        let apdu = hex::decode(apdu).unwrap();
        let ciphered = CipheredApdu::parse(&apdu).unwrap();
        let mut plain = Vec::new();
        let tag_holds =
            Cipher::new(parse_key(key)).decipher(&ciphered, auth_key.map(parse_key), &mut plain);
        (hex::encode_upper(plain), tag_holds)
    }

    #[test]
    fn the_green_books_examples_are_deciphered_and_their_tags_hold() {
        for (content, tag_holds) in
            [(AUTHENTICATED_ONLY, Some(true)), (ENCRYPTED_ONLY, None), (BOTH, Some(true))]
        {
            let result = decipher(KEY, Some(AUTH_KEY), SYSTEM_TITLE, content);
            assert_eq!(result, (PLAINTEXT.to_owned(), tag_holds), "{content}");
        }
    }

    #[test]
    fn without_the_authentication_key_they_are_deciphered_unchecked() {
        for content in [AUTHENTICATED_ONLY, ENCRYPTED_ONLY, BOTH] {
            let result = decipher(KEY, None, SYSTEM_TITLE, content);
            assert_eq!(result, (PLAINTEXT.to_owned(), None), "{content}");
        }
    }

    #[test]
    fn their_tags_fail_under_another_authentication_key_and_after_any_change() {
        for content in [AUTHENTICATED_ONLY, BOTH] {
            let result = decipher(KEY, Some(KEY), SYSTEM_TITLE, content);
            assert_eq!(result, (PLAINTEXT.to_owned(), Some(false)), "{content}");
            for at in 1..content.len() / 2 {
                let mut changed = hex::decode(content).unwrap();
                changed[at] ^= 1;
                let (_, tag_holds) =
                    decipher(KEY, Some(AUTH_KEY), SYSTEM_TITLE, &hex::encode(changed));
                assert_eq!(tag_holds, Some(false), "byte {at} of {content}");
            }
        }
    }

    /// Test case 3 of McGrew and Viega, "The Galois/Counter Mode of Operation", which spans four
    /// blocks. Its IV is cut into a system title and an invocation counter. Its tag covers no
    /// authentication key, so only the decryption can be compared.
    #[test]
    fn the_gcm_test_case_is_decrypted_without_an_authentication_key() {
        let key = "FEFFE9928665731C6D6A8F9467308308";
        let ciphertext = "42831EC2217774244B7221B784D0D49CE3AA212F2C02A4E035C17E2329ACA12E\
                          21D514B25466931C7D8F6A5AAC84AA051BA30B396A0AAC973D58E091473F5985";
        let plaintext = "D9313225F88406E5A55909C5AFF5269A86A7A9531534F7DA2E4C303D8A318A72\
                         1C3C0C95956809532FCF0E2449A6B525B16AEDF5AA0DE657BA637B391AAFD255";
        for content in [
            format!("20DECAF888{ciphertext}"),
            format!("30DECAF888{ciphertext}4D5C2AF327CD64A62CF35ABD"),
        ] {
            let result = decipher(key, None, "CAFEBABEFACEDBAD", &content);
            assert_eq!(result, (plaintext.to_owned(), None));
        }
    }
}
