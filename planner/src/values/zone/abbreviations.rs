//! The abbreviations that PostgreSQL knows by default, with the meanings that it gives them.

use std::collections::HashMap;
use std::sync::LazyLock;

use super::{Region, Zone};

/// Minutes east, and the abbreviations that always mean that.
#[rustfmt::skip]
const FIXED: &[(i32, &str)] = &[
    (-600, "HST TAHT"), (-570, "MART"), (-540, "AKST GAMT"), (-480, "AKDT PST"), (-420, "MST PDT"),
    (-360, "CST GALT MDT"), (-300, "ACT CDT COT EST PET"), (-240, "AMT AST BOT EDT"), (-210, "NFT NST"),
    (-180, "ADT BRA BRT CLST GFT PMST PYST UYT WGT"), (-150, "NDT"), (-120, "BRST FNT PMDT UYST WGST"),
    (-60, "AZOT EGT FNST"), (0, "AZOST EGST GMT UCT UT UTC WET Z ZULU"), (60, "BST CET MET MEZ WAT WETDST"),
    (120, "BDST CEST CETDST EET IST MEST MESZ METDST SAST"), (180, "EAT EEST EETDST FET IDT"), (210, "IRT"),
    (240, "MSD MUT RET SCT"), (270, "AFT"), (300, "MUST MVT PKT TFT TJT UZT"), (345, "NPT"),
    (360, "ALMT BDT BTT KGST PKST UZST XJT YEKST"), (390, "MMT"), (420, "ALMST CXT ICT WAST"),
    (480, "AWST BNT BORT CCT HKT MYT PHT WADT"), (525, "ACWST"), (540, "AWSST JAYT JST KST PWT ULAST WDT"),
    (570, "ACST CAST"), (600, "AEST CHUT DDUT KDT LIGT MPT PGT TRUT YAPT"), (630, "ACDT ACSST CADT LHST SADT"),
    (660, "AEDT AESST PONT VUT"), (720, "FJT GILT MHT NZST NZT TVT WAKT WFT"), (765, "CHAST"), (780, "FJST NZDT TOT"),
    (825, "CHADT"),
];

/// Zones whose offset has changed, and the abbreviations that follow them.
#[rustfmt::skip]
const FOLLOWING: &[(&str, &str)] = &[
    ("America/Argentina/Buenos_Aires", "ART ARST"), ("America/Asuncion", "PYT"), ("America/Caracas", "VET"),
    ("America/Guyana", "GYT"), ("America/Santiago", "CLT"), ("Antarctica/Davis", "DAVT"), ("Antarctica/Mawson", "MAWT"),
    ("Asia/Anadyr", "ANAST ANAT"), ("Asia/Ashgabat", "TMT"), ("Asia/Baku", "AZST AZT"), ("Asia/Bishkek", "KGT"),
    ("Asia/Colombo", "LKT"), ("Asia/Irkutsk", "IRKST IRKT"), ("Asia/Kamchatka", "PETST PETT"),
    ("Asia/Krasnoyarsk", "KRAST KRAT"), ("Asia/Magadan", "MAGST MAGT"), ("Asia/Novosibirsk", "NOVST NOVT"),
    ("Asia/Omsk", "OMSST OMST"), ("Asia/Singapore", "SGT"), ("Asia/Tbilisi", "GEST GET"), ("Asia/Ulaanbaatar", "ULAT"),
    ("Asia/Vladivostok", "VLAST VLAT"), ("Asia/Yakutsk", "YAKST YAKT"), ("Asia/Yekaterinburg", "YEKT"),
    ("Asia/Yerevan", "AMST"), ("Atlantic/Stanley", "FKST FKT"), ("Australia/Lord_Howe", "LHDT"),
    ("Europe/Volgograd", "VOLT"), ("Indian/Chagos", "IOT"), ("Pacific/Easter", "EASST EAST"),
    ("Pacific/Fakaofo", "TKT"), ("Pacific/Kiritimati", "LINT"), ("Pacific/Kosrae", "KOST"), ("Pacific/Niue", "NUT"),
    ("Pacific/Rarotonga", "CKT"),
];

pub(super) fn find(name: &str) -> Option<Zone> {
    static MEANINGS: LazyLock<HashMap<&str, Result<i32, &str>>> = LazyLock::new(|| {
        let fixed = FIXED.iter().map(|(minutes, names)| (names, Ok(minutes * 60)));
        let meanings = fixed.chain(FOLLOWING.iter().map(|(region, names)| (names, Err(*region))));
        meanings.flat_map(|(names, meaning)| names.split(' ').map(move |name| (name, meaning))).collect()
    });
    match name.to_ascii_uppercase().as_str() {
        // The only one that the database itself still uses, and there it is never summer time.
        "MSK" => Region::named("Europe/Moscow").map(Zone::Standard),
        name => match *MEANINGS.get(name)? {
            Ok(seconds) => Some(Zone::Fixed(seconds)),
            Err(region) => Region::named(region).map(Zone::Named),
        },
    }
}
