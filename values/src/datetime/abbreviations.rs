//! The time zone abbreviations that PostgreSQL accepts by default, each as a constant offset.

/// Minutes east of Greenwich, and the abbreviations that stand for them.
const ABBREVIATIONS: &[(i32, &[&str])] = &[
    (0, &["UTC", "AZOST", "EGST", "GMT", "UCT", "UT", "WET", "Z", "ZULU"]),
    (-60, &["AZOT", "EGT", "FNST"]),
    (60, &["BST", "CET", "MET", "MEZ", "WAT", "WETDST"]),
    (-120, &["BRST", "FNT", "PMDT", "UYST", "WGST"]),
    (120, &["BDST", "CEST", "CETDST", "EET", "IST", "MEST", "MESZ", "METDST", "SAST"]),
    (-150, &["NDT"]),
    (
        -180,
        &[
            "ADT", "ARST", "ART", "BRA", "BRT", "CLST", "FKST", "FKT", "GFT", "PMST", "PYST",
            "PYT", "UYT", "WGT",
        ],
    ),
    (180, &["EAT", "EEST", "EETDST", "FET", "IDT", "MSK", "VOLT"]),
    (-210, &["NFT", "NST"]),
    (210, &["IRT"]),
    (-240, &["AMT", "AST", "BOT", "CLT", "EDT", "GYT", "VET"]),
    (240, &["AMST", "AZST", "AZT", "GEST", "GET", "MSD", "MUT", "RET", "SCT"]),
    (270, &["AFT"]),
    (-300, &["ACT", "CDT", "COT", "EASST", "EST", "PET"]),
    (300, &["MAWT", "MUST", "MVT", "PKT", "TFT", "TJT", "TMT", "UZT", "YEKT"]),
    (330, &["LKT"]),
    (345, &["NPT"]),
    (-360, &["CST", "EAST", "GALT", "MDT"]),
    (
        360,
        &[
            "ALMT", "BDT", "BTT", "IOT", "KGST", "KGT", "OMSST", "OMST", "PKST", "UZST", "XJT",
            "YEKST",
        ],
    ),
    (390, &["MMT"]),
    (-420, &["MST", "PDT"]),
    (420, &["ALMST", "CXT", "DAVT", "ICT", "KRAST", "KRAT", "NOVST", "NOVT", "WAST"]),
    (-480, &["AKDT", "PST"]),
    (
        480,
        &[
            "AWST", "BNT", "BORT", "CCT", "HKT", "IRKST", "IRKT", "MYT", "PHT", "SGT", "ULAT",
            "WADT",
        ],
    ),
    (525, &["ACWST"]),
    (-540, &["AKST", "GAMT"]),
    (540, &["AWSST", "JAYT", "JST", "KST", "PWT", "ULAST", "WDT", "YAKST", "YAKT"]),
    (-570, &["MART"]),
    (570, &["ACST", "CAST"]),
    (-600, &["CKT", "HST", "TAHT"]),
    (600, &["AEST", "CHUT", "DDUT", "KDT", "LIGT", "MPT", "PGT", "TRUT", "VLAST", "VLAT", "YAPT"]),
    (630, &["ACDT", "ACSST", "CADT", "LHST", "SADT"]),
    (-660, &["NUT"]),
    (660, &["AEDT", "AESST", "KOST", "LHDT", "MAGST", "MAGT", "PONT", "VUT"]),
    (
        720,
        &[
            "ANAST", "ANAT", "FJT", "GILT", "MHT", "NZST", "NZT", "PETST", "PETT", "TVT", "WAKT",
            "WFT",
        ],
    ),
    (765, &["CHAST"]),
    (780, &["FJST", "NZDT", "TKT", "TOT"]),
    (825, &["CHADT"]),
    (840, &["LINT"]),
];

/// Seconds east of Greenwich for an abbreviation in upper case.
pub(super) fn offset(name: &str) -> Option<i32> {
    ABBREVIATIONS.iter().find(|(_, names)| names.contains(&name)).map(|(minutes, _)| minutes * 60)
}
