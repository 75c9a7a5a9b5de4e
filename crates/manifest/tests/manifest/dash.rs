//! MPDs.

use crate::{cause, parse, rewritten, write};

pub(crate) fn with_periods(attributes: &str, head: &str, periods: &str) -> String {
    format!("<MPD xmlns='urn:mpeg:dash:schema:mpd:2011' {attributes}>{head}{periods}</MPD>")
}

/// One representation, in a period that begins with `period`.
pub(crate) fn mpd(attributes: &str, head: &str, period: &str) -> String {
    with_periods(
        attributes,
        head,
        &format!("<Period>{period}<AdaptationSet><Representation/></AdaptationSet></Period>"),
    )
}

#[test]
fn a_live_mpd_gets_base_urls_a_location_and_steering_and_all_else_stays() {
    let original = r#"<?xml version="1.0"?>
<!-- kept -->
<MPD type="dynamic">
  <ProgramInformation/>
  <BaseURL serviceLocation="old" availabilityTimeOffset='2'>dash/</BaseURL>
  <Location>https://public.example.com/live/one/main</Location>
  <PatchLocation>patch.mpp</PatchLocation>
  <Period>
    <EventStream><Event><BaseURL>https://x/</BaseURL><![CDATA[<a>]]></Event></EventStream>
    <AdaptationSet><Representation><BaseURL serviceLocation="x">/out/live/two/a&amp;b</BaseURL></Representation></AdaptationSet>
  </Period>
  <Period><BaseURL serviceLocation="ad">https://ads.example/</BaseURL></Period>
</MPD>"#;
    let expected = r#"<?xml version="1.0"?>
<!-- kept -->
<MPD type="dynamic" xmlns:dvb="urn:dvb:dash:dash-extensions:2014-1">
  <ProgramInformation/>
  <BaseURL serviceLocation="east" dvb:priority="1" dvb:weight="1" availabilityTimeOffset='2'>https://east.example/token/live/one/dash/</BaseURL>
  <BaseURL serviceLocation="west" dvb:priority="2" dvb:weight="1" availabilityTimeOffset='2'>https://west.example/a/b/live/one/dash/</BaseURL>
  <Location>https://r/?a&amp;b</Location>
  <Period>
    <EventStream><Event><BaseURL>https://x/</BaseURL><![CDATA[<a>]]></Event></EventStream>
    <AdaptationSet><Representation><BaseURL>../../two/a&amp;b</BaseURL></Representation></AdaptationSet>
  </Period>
  <Period><BaseURL serviceLocation="ad">https://ads.example/</BaseURL></Period>
  <ContentSteering defaultServiceLocation="east">https://s/?a&amp;b</ContentSteering>
</MPD>"#;
    let manifest = parse(original).unwrap();
    assert_eq!((manifest.is_live(), manifest.directory()), (true, "/live/"));
    assert_eq!(write(&manifest), expected);
}

#[test]
fn new_elements_have_the_prefix_of_the_root_and_an_on_demand_mpd_has_no_location() {
    let text = rewritten(
        "<d:MPD xmlns:d='urn:d'><d:Period><d:AdaptationSet><d:Representation/></d:AdaptationSet></d:Period></d:MPD>",
    );
    let document = roxmltree::Document::parse(&text).unwrap();
    let names =
        document.root_element().children().filter(|it| it.tag_name().namespace() == Some("urn:d"));
    assert!(names.map(|it| it.tag_name().name()).eq([
        "BaseURL",
        "BaseURL",
        "Period",
        "ContentSteering"
    ]));
}

#[test]
fn fonts_time_sources_and_shared_initialisation_follow_the_pathway() {
    let timing =
        |url| format!("<UTCTiming schemeIdUri='urn:mpeg:dash:utc:http-iso:2014' value='{url}'/>");
    let head = timing("/out/live/time")
        + &timing("https://time.example/")
        + "<InitializationSet initialization='/out/live/one/i.mp4'/>";
    let text = rewritten(&mpd("", &head, "<SupplementalProperty dvb:url='/out/live/f.woff'/>"));
    for part in ["'../time'", "'https://time.example/'", "'i.mp4'", "'../f.woff'"] {
        assert!(text.contains(part), "{part} is not in: {text}");
    }
}

#[test]
fn an_mpd_that_passes_its_query_on_says_so() {
    let property =
        "<EssentialProperty><up:UrlQueryInfo useMPDUrlQuery='true'/></EssentialProperty>";
    assert_eq!(
        [property, ""].map(|it| parse(mpd("", "", it)).unwrap().reads_own_query()),
        [true, false]
    );
}

#[test]
fn what_cannot_be_steered_has_a_cause() {
    let two_depths = "<Period><SegmentTemplate media='/out/m'/><AdaptationSet><Representation/>\
        <Representation><BaseURL>a/</BaseURL></Representation></AdaptationSet></Period>";
    for (text, part) in [
        (
            mpd("", "<ServiceDescription><ContentSteering/></ServiceDescription>", ""),
            "steering already",
        ),
        (mpd("", "<BaseURL>a/</BaseURL><BaseURL>b/</BaseURL>", ""), "several BaseURLs"),
        (mpd("", "", "<BaseURL>a/</BaseURL><BaseURL>//b.example/</BaseURL>"), "several BaseURLs"),
        (
            mpd("", "\n<BaseURL>https://other.example/</BaseURL>", ""),
            "line 2: its media is on a host",
        ),
        (mpd("", "", "<BaseURL>https://other.example/</BaseURL>"), "its media is on a host"),
        (mpd("type='dynamic'", "<Location>main?session=1</Location>", ""), "its Location"),
        (mpd("", "<Period xlink:href='ad.xml'/>", ""), "a remote element"),
        (with_periods("", "", two_depths), "cannot be made relative"),
        (with_periods("", "", ""), "no variant or representation"),
        (mpd("xmlns:dvb='urn:other'", "", ""), "the prefix dvb"),
        (format!("<!DOCTYPE MPD [<!ENTITY a 'b'>]>{}", mpd("", "", "")), "DOCTYPE"),
        (mpd("", "", "").replace("</MPD>", ""), "ends early"),
        (mpd("", "<a>", ""), "not well formed"),
        (mpd("", "", "<BaseURL dvb:weight='1'b='2'>a/</BaseURL>"), "not well formed"),
        (mpd("a'1'b='2'", "", ""), "not well formed"),
        (mpd("", "", "<SegmentTemplate media='?n=$Number$'/>"), "cannot be made relative"),
        (mpd("", &"<a>".repeat(100_000), ""), "more than 64 deep"),
    ] {
        let cause = cause(&text);
        assert!(cause.contains(part), "{part:?} is not in: {cause}");
    }
}
