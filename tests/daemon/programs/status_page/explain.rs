//! Explaining one client.

use super::*;

#[test]
#[ignore = "needs chromium and chromedriver"]
fn it_answers_for_either_scheme_names_the_override_and_says_when_it_has_become_false() {
    let mut site = Site::new();
    site.service = "route = [{ prefer = ['secure', 'east'] }]".into();
    let protocols = json!({"delivery-protocols": ["https/1.1"]});
    let only_https = advertisement([capability("FCI.DeliveryProtocol", protocols, Value::Null)]);
    let daemon = site.serve(&(east_and_west() + &site.dcdn("secure", &only_https, "")));
    let browser = open(&site, &daemon);
    browser.shows("#explain", "Scheme");
    browser.enter("#explain [name=client]", CLIENT);
    browser.shows("#explanation", "192.0.2.7 goes to secure");

    browser.choose("#explain [name=scheme]", "http");
    browser.click("#explain button");
    browser.shows("#explanation", "192.0.2.7 goes to east");
    browser.shows("#explanation > .verdict", "secure");
    browser.shows(".dating", "As of ");

    set_override(&daemon, "to-west", json!({"prefer": ["west"]}));
    browser.shows(".dating", "out of date Now 192.0.2.7 goes to west");
    browser.click("#explain button");
    browser.shows("#explanation > p:first-child", "Override to-west applies");
    assert!(!browser.text("#explanation").contains("out of date"));

    browser.choose("#explain-mode", "dns");
    browser.click("#explain button");
    browser.shows("#explanation > p:first-child", "goes to west");
    assert_eq!(browser.count("#explain [name]:disabled"), 3);
}
