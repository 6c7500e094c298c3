"""What a column's name can mean, in the many ways that people spell a header."""

import re
from functools import lru_cache
from typing import NamedTuple

# Where a table has several spellings of one thing, the earlier wins.
_SPELLINGS = {
    "ts": "ts tsevent eventtime exchangetime exchangetimestamp exchts exchtime timestamp datetime "
    "timestamps time times updatetime tradetime transacttime epoch unixtime t tsrecv "
    "localtimestamp localts timem 时间 最后修改时间",
    "date": "actionday 业务日期 自然日 date tradedate tradingday 交易日 day 日期",
    "trading_day": "tradingday 交易日",
    "utc_offset": "gmtoffset utcoffset",
    "symbol": "symbol sym ticker instrument securityid security pair contract ric code symroot "
    "合约代码 证券代码 股票代码 代码",
    "exchange": "exchange venue exch exchangeid exchangecode exchangename venueid mic ex "
    "marketcenter 交易所 交易所代码",
    "price": "price px prc p 成交价 成交价格",
    "size": "size sz qty quantity shares volume vol amount q 成交量 成交数量 数量",
    "side": "side aggressor aggressorside takerside bsflag",
    "direction": "direction dir makerside tradebsflag bs buysell 方向",
    "buyer_is_maker": "isbuyermaker buyerismaker buyermaker",
    "trade_price": "tradeprice tradepx",
    "trade_size": "tradesize tradesz tradeqty tradequantity tradevolume",
    "trade_side": "tradeside",
    "trade_venue": "tradeexchange tradeexch tradeex tradevenue trademic lastmkt",
    "facility": "trfid trf",
    "trade_id": "tradeid tradeno tradenum tradenumber matchid execid aggtradeid dealid tid id",
    "condition": "cond condition conditions salecondition tradecondition tradeconditions trscond",
    "off_book": "offbook isoffbook offexchange isoffexchange offmarket block isblock blocktrade "
    "isblocktrade otc isotc dark isdark",
    "type": "exectype eventtype messagetype msgtype recordtype ticktype updatetype action event "
    "type tradetype kind",
    "phase": "tradingphasecode tradingphase tradephase phase instrumentstatus tradestatus "
    "tradingstatus marketstatus marketphase tradingstate marketstate securitystatus sessionstatus "
    "sessionstate halted ishalted suspended issuspended istrading isopen marketopen ismarketopen "
    "status state",
    "total_volume": "totalvolumetrade totalvolume totalvol cumvolume cumvol cumulativevolume "
    "accvolume accvol ttlvolume volume vol 累计成交量 成交量 数量",
    "turnover": "totalvaluetrade totalturnover totalvalue totalamount cumturnover cumamount "
    "accturnover accamount turnover amount money value 累计成交额 成交额 成交金额",
    "last_price": "lastprice lastpx last 最新价",
    "lower_limit": "lowerlimit lowerlimitprice lowlimit lowlimitprice lowlimitpx lowlimited "
    "limitdown limitdownprice downlimit downlimitprice downlimitpx 跌停价 跌停板价",
    "upper_limit": "upperlimit upperlimitprice highlimit highlimitprice highlimitpx highlimited "
    "limitup limitupprice uplimit uplimitprice uplimitpx 涨停价 涨停板价",
    # The vendors' own.
    "local_timestamp": "localtimestamp",
    "is_snapshot": "issnapshot snapshot",
    "order_id": "orderid orderno orderref",
    **{
        name: name.replace("_", "")
        for name in ("ts_recv", "rtype", "publisher_id", "instrument_id", "action", "flags")
    },
}
_OTHER_TIME = "start|end(?!ing)|open|clos|expir|settle|fund|next|deliver|matur|list|elaps|life"
# Names that are told by their form. They yield to all of the above, and the earlier wins.
_FORMS = (
    ("ts", f"(?!.*({_OTHER_TIME}|rec[ev]|local)).+time(stamp)?"),
    ("ts", f"(?!.*({_OTHER_TIME})).+time(stamp)?"),
    ("ts", "index|indexlevel0"),
    ("date", f"(?!.*({_OTHER_TIME})).+(?<!up)date"),
    ("symbol", ".*(symbol|ticker|instrument|security|contract|stock|product)(id|code|name)"),
    ("symbol", "(inst|sec|wind|ts)(id|code)|isin"),
)
BY_FORM = 100  # the least rank of such a name
_SIDES = {"bid": "bids?|buy|b", "ask": "asks?|offers?|ofr|sell|a|o|s"}
_FIELDS = {
    "px": "px|prices?|prc|p|",
    "sz": "sz|siz|sizes?|(order)?qty|quantity|volumes?|vol|amount|amt|q|v|s",
}
_CHINESE_LEVELS = str.maketrans(
    {"申": "", "买": "bid", "卖": "ask", "价": "price", "量": "volume"}
    | {numeral: str(number) for number, numeral in enumerate("一二三四五六七八九十", 1)}
)
_UNITS = {
    "ns": "ns|nanos?|nsecs?|nanosec(?:ond)?s?",
    "us": "us|micros?|usecs?|microsec(?:ond)?s?",
    "ms": "ms|millis|msecs?|millisec(?:ond)?s?|毫秒",
    "s": "s|secs?|seconds",
}
_ANY_UNIT = "|".join(_UNITS.values())
_TIME = re.compile(f"({_SPELLINGS['ts'].replace(' ', '|')})(?:utc)?({_ANY_UNIT})(?:utc)?")
_FRACTION = re.compile(f"(?:update|最后修改)?({_ANY_UNIT})")
_LEVEL = re.compile(r"(?:level|lvl|lev|(?<![a-z])l)?[^a-z\d]*(\d{1,4})")
_IN_UTC = re.compile(r"utc|gmt|\[g\]", re.IGNORECASE)


class Meaning(NamedTuple):
    name: str  # ours. A best quote without a level's number is such as best_bid_px
    rank: int = 0  # how unusual a spelling it is
    unit: str | None = None  # of a time, or of its fraction


def says_utc(name: str) -> bool:
    return bool(_IN_UTC.search(name))


@lru_cache(maxsize=4096)
def meanings(name: str) -> tuple[Meaning, ...]:
    if len(name) > 60:
        return ()
    name = name.lower().replace("\N{MICRO SIGN}", "u")
    whole = alphanumeric(name)
    name = re.sub(r"\(\D*\)|\[\D*\]", "", name)  # a unit, such as (USD)
    if whole not in ("ts", "times", "timestamps") and (time := _TIME.fullmatch(whole)):
        return (Meaning("ts", _SPELLINGS["ts"].split().index(time[1]), _unit(time[2])),)
    if (fraction := _FRACTION.fullmatch(whole)) and _unit(fraction[1]) != "s":
        return (Meaning("fraction", 0, _unit(fraction[1])),)
    level = _level(name.translate(_CHINESE_LEVELS))
    bare = re.sub("(utc|gmt)$", "", alphanumeric(name))
    found = [
        Meaning(meaning, words.index(bare))
        for meaning, spellings in _SPELLINGS.items()
        if bare in (words := spellings.split())
    ]
    return (
        *([level] if level else []),
        *found,
        *(
            Meaning(meaning, rank)
            for rank, (meaning, form) in enumerate(_FORMS, BY_FORM)
            if re.fullmatch(form, bare)
        ),
    )


def alphanumeric(name: str) -> str:
    return re.sub(r"[\W_]", "", name)


def _unit(text: str) -> str:
    return next(unit for unit, spelt in _UNITS.items() if re.fullmatch(spelt, text))


def _level(name: str) -> Meaning | None:
    number = _LEVEL.search(name)
    rest = alphanumeric(_LEVEL.sub("", name, count=1)).removeprefix("best")
    for side, sides in _SIDES.items():
        for part, parts in _FIELDS.items():
            if re.fullmatch(f"({sides})({parts})|({parts})({sides})", rest):
                if number:
                    return Meaning(f"{side}_{part}_{int(number[1])}")
                # Without a number, `buy_volume` is more often a total of trades than a quote.
                if re.search("bid|ask|offer|ofr|^[ab][pqvs]$", rest):
                    return Meaning(f"best_{side}_{part}")
    return None
