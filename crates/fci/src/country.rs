//! Countries and their subdivisions (ISO 3166; RFC 8006 §4.3.8, RFC 9388 §2.1.1), and continents.

use std::fmt;
use std::str::FromStr;
use std::sync::LazyLock;

use crate::ValueError;

/// An ISO 3166-1 alpha-2 code, read in either case. `uk` is read as `gb`, and `el` as `gr`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Country([u8; 2]);

impl FromStr for Country {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<Self, ValueError> {
        match *text.trim().as_bytes() {
            [a, b] if a.is_ascii_alphabetic() && b.is_ascii_alphabetic() => {
                Ok(Self(match &[a, b].map(|it| it.to_ascii_lowercase()) {
                    b"uk" => *b"gb",
                    b"el" => *b"gr",
                    code => *code,
                }))
            }
            _ => Err(ValueError::new(text, "a two-letter country code such as \"us\"")),
        }
    }
}

impl fmt::Display for Country {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.0.escape_ascii())
    }
}

/// An ISO 3166-2 code such as `us-ny`, read in either case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Subdivision {
    country: Country,
    /// Padded with spaces.
    code: [u8; 3],
}

impl Subdivision {
    /// The country that it is part of.
    pub fn country(self) -> Country {
        self.country
    }
}

impl FromStr for Subdivision {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<Self, ValueError> {
        let error = || ValueError::new(text, "a subdivision code such as \"us-ny\"");
        let (country, part) = text.trim().split_once('-').ok_or_else(error)?;
        if !(1..=3).contains(&part.len()) || !part.bytes().all(|b| b.is_ascii_alphanumeric()) {
            return Err(error());
        }
        let mut code = [b' '; 3];
        code[..part.len()].copy_from_slice(part.as_bytes());
        code.make_ascii_lowercase();
        Ok(Self { country: country.parse().map_err(|_| error())?, code })
    }
}

impl fmt::Display for Subdivision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.country, self.code.trim_ascii_end().escape_ascii())
    }
}

/// One of the seven. Russia and Cyprus are in Europe, and Türkiye is in Asia.
#[derive(Debug, PartialEq, Eq)]
pub struct Continent {
    name: &'static str,
    code: &'static str,
    countries: &'static str,
}

impl Continent {
    /// All seven.
    pub const ALL: &[Self] = &CONTINENTS;

    /// Such as `north-america`.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// As geo data abbreviates it, such as `NA`.
    pub fn code(&self) -> &'static str {
        self.code
    }

    /// Its countries and territories.
    pub fn countries(&self) -> impl Iterator<Item = Country> + use<> {
        self.countries.split(' ').flat_map(str::parse)
    }
}

impl Country {
    /// `None` for a code that ISO has given to no country. Kosovo's `xk` is in Europe.
    pub fn continent(self) -> Option<&'static Continent> {
        static BY_CODE: LazyLock<Vec<Option<&Continent>>> = LazyLock::new(|| {
            let mut table = vec![None; 26 * 26];
            for continent in Continent::ALL {
                continent.countries().for_each(|it| table[it.number()] = Some(continent));
            }
            table
        });
        BY_CODE[self.number()]
    }

    /// Whether ISO has given the code to a country, or leaves it to its users.
    pub fn is_assigned(self) -> bool {
        self.continent().is_some()
            || matches!(self.0, [b'a', b'a'] | [b'q', b'm'..=b'z'] | [b'x', _])
    }

    /// What is amiss with the code that a country or a subdivision is written with, if anything.
    pub fn misspelling(written: &str) -> Option<String> {
        let code = written.trim().get(..2)?.to_ascii_lowercase();
        let country: Self = code.parse().ok()?;
        let meaning = match &*code {
            "uk" => return Some("the code of the United Kingdom is gb".into()),
            "el" => return Some("the code of Greece is gr".into()),
            _ if country.is_assigned() => return None,
            "eu" => "; for Europe, list its countries, or in a configuration write europe",
            "ap" => "; for Asia and the Pacific, list their countries",
            "oc" => "; for Oceania, list its countries",
            "zz" => "; it stands for an unknown place",
            "en" => "; England is gb-eng, and the United Kingdom gb",
            "ja" => "; Japan is jp",
            "ko" => "; South Korea is kr",
            "zh" => "; China is cn",
            "da" => "; Denmark is dk",
            "cs" => "; Czechia is cz, and Serbia rs",
            "sp" => "; Spain is es",
            "sw" => "; Sweden is se, and Switzerland ch",
            _ => "",
        };
        Some(format!("{code} is no country's code{meaning}"))
    }

    fn number(self) -> usize {
        usize::from(self.0[0] - b'a') * 26 + usize::from(self.0[1] - b'a')
    }
}

const CONTINENTS: [Continent; 7] = [
    Continent {
        name: "africa",
        code: "AF",
        countries: "ao bf bi bj bw cd cf cg ci cm cv dj dz eg eh er et ga gh gm gn gq gw ke \
            km lr ls ly ma mg ml mr mu mw mz na ne ng re rw sc sd sh sl sn so ss st \
            sz td tg tn tz ug yt za zm zw",
    },
    Continent { name: "antarctica", code: "AN", countries: "aq bv gs hm tf" },
    Continent {
        name: "asia",
        code: "AS",
        countries: "ae af am az bd bh bn bt cc cn cx ge hk id il in io iq ir jo jp kg kh kp \
            kr kw kz la lb lk mm mn mo mv my np om ph pk ps qa sa sg sy th tj tl tm \
            tr tw uz vn ye",
    },
    Continent {
        name: "europe",
        code: "EU",
        countries: "ad al at ax ba be bg by ch cy cz de dk ee es fi fo fr gb gg gi gr hr hu \
            ie im is it je li lt lu lv mc md me mk mt nl no pl pt ro rs ru se si sj \
            sk sm ua va xk",
    },
    Continent {
        name: "north-america",
        code: "NA",
        countries: "ag ai aw bb bl bm bq bs bz ca cr cu cw dm do gd gl gp gt hn ht jm kn ky \
            lc mf mq ms mx ni pa pm pr sv sx tc tt us vc vg vi",
    },
    Continent {
        name: "oceania",
        code: "OC",
        countries: "as au ck fj fm gu ki mh mp nc nf nr nu nz pf pg pn pw sb tk to tv um vu \
            wf ws",
    },
    Continent {
        name: "south-america",
        code: "SA",
        countries: "ar bo br cl co ec fk gf gy pe py sr uy ve",
    },
];
