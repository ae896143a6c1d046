"""Tells Chinese, Japanese and Korean code pages apart.

The same bytes are valid in most of them, and a table has few words. So each reading is scored by
how common its characters are in its own language.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

ENCODINGS = {"gb18030": 1.0, "cp932": 0.5, "cp949": 0.5, "cp950": 0.3, "euc_jp": 0.03}
"""Each with a guess at how often it is met."""

_COMMON_HANGUL = frozenset(
    "가각간갈감갑강같개객거건걸검것게격견결겸경계고곡곤골공과관광교구국군굴권귀규균그극근글금급기긴길김"
    "나낙난날남납낮내냉너널네녀년념노녹논농높뇨누눈뉴느는늘능니님다단달담답당대댁더덕던데도독돈동되된두"
    "드득든들등디따때또라락란람랑래략량러럽레려력련렬령례로록론료루류률르른를름릉리린림립마막만많말망맞"
    "매머먼메며면명모목몰무문물미민및바박반받발밤방배백버번벌범법베변별병보복본봄부북분불브비빈빨쁨사산"
    "살삼상새색생서석선설섬성세센소속손송쇄수숙순술스슬습승시식신실심십쌀아악안않알암압앙애액야약양어언"
    "얼엄업없었에여역연열염였영예오옥온올와완왕외요용우욱운울움웃원월위유육윤율융으은을음읍응의이익인일"
    "임입있자작잔잘잡장재저적전절점접정제조족존종좋좌죄주죽준줄중즈즉증지직진질집징차착찬참창채책처척천"
    "철첨청체초촌총최추축춘출충취측층치친칠침카커컴케코콜크큰클키타탁탄탈태택터테토통퇴투트특티팀파판패"
    "퍼페편평폐포폭표푸품풍프플피필하학한할함합항해했행향허험혁현혈협형혜호혼홍화확환활황회획효후휴흐흑"
    "흡희흰힘"
)
# Characters that tables often hold: those that all three scripts share, and then each one's own.
_COMMON_HAN = frozenset(
    "的一是不了人我在有他中大上下小年月日生出到地子要也就可以和主行用作方成多天分能好都然同"
    "事自家去本前心力三二四五六七八九十百千元名男女性高低正常良否合格品市京北南西海山川州港台"
    "水火木金土石田林花草果米茶肉猫狗牛羊白黑色青黄春夏秋冬雨雪晴度量重部工公司文字法理定意全新老少今"
    "外内左右入口手目身体学校教育科技商店城村区省県都道路通交信用款利率收支付平均最初等未已婚"
    "病健康死亡失功阳陰陽阴差优劣次普期日时间類型号番别別姓住所者民族物料食服安危保加得明面深"
    "圳津杭武建江河湖宁徽福浙化政治社会代表原因第位置注消流取受使相比例指示件空气温价值售客户"
    "国这个们来为说对发经过现长开问动实点业东车门类产单数额龄级员电机网务广苏汉重庆质样种状态"
    "标结编称线红绿蓝无与关买卖费银医药钱贷违约职历县异坏轻满认评测试验项组系统计总"
    "國這個們來為說對發經過現長開問動實點業東車門產單數額齡級員電機網務廣質樣種狀態標結編稱線"
    "紅綠藍無與關買賣費銀醫藥貸約職歷縣異壞輕滿認評測試驗項組統計總時間學會體價區號灣臺雄桃園"
    "竹義蓮氣溫優戶阪屋古神奈横浜岡札幌崎島野井藤佐円売駅気険価様歳製造当効赤曇関済検査"
)
_KANA, _HALF_WIDTH_KANA = range(0x3041, 0x30FD), range(0xFF66, 0xFFA0)
_SIGNS = (*range(0x3000, 0x3012), *range(0xFF01, 0xFF5F), *map(ord, "“”…·℃°\xd7"))
# The two-byte codes of the characters that each standard sets apart as its frequent ones.
_FIRST_LEVEL = {
    "gb18030": ("gb2312", 0xB0A1, 0xD7F9),
    "cp950": ("cp950", 0xA440, 0xC67E),
    "cp932": ("euc_jp", 0xB0A1, 0xCFD3),
    "euc_jp": ("euc_jp", 0xB0A1, 0xCFD3),
    "cp949": ("cp949", 0xB0A1, 0xC8FE),
}
# Rough chances of one character: its tier's share of a text, over the size of that tier.
_COMMON, _FREQUENT, _RARE = 1e-3, 8e-5, 1e-6
_FREQUENT_HANGUL, _ASCII = 1e-5, 1e-2
_CLEAR_ODDS = 10


def likely_encodings(readings: Mapping[str, str]) -> list[str]:
    """None if no reading is plausible, and several if none stands out."""
    scores = {}
    for encoding, share in ENCODINGS.items():
        chances = [_chance(c, encoding) for c in readings.get(encoding, "") if not c.isascii()]
        if sum(chance > _RARE for chance in chances) > 0.7 * len(chances):
            # A reading that takes a second byte for a letter of its own must pay for that too.
            n_plain = len(readings[encoding]) - len(chances)
            scores[encoding] = sum(map(math.log, [share, *chances])) + n_plain * math.log(_ASCII)
    ranked = sorted(scores, key=scores.__getitem__, reverse=True)
    return [name for name in ranked if scores[ranked[0]] - scores[name] < math.log(_CLEAR_ODDS)]


def is_everyday(text: str) -> bool:
    """Whether a reading is too ordinary to have come from Western text by chance."""
    foreign = {c for c in text if not c.isascii()}
    common = [c for c in foreign if c in _COMMON_HAN or c in _COMMON_HANGUL or ord(c) in _KANA]
    return len(common) >= max(2, 0.6 * len(foreign))


def _chance(character: str, encoding: str) -> float:
    is_japanese, is_korean = encoding in ("cp932", "euc_jp"), encoding == "cp949"
    if ord(character) in _KANA:
        return 2 * _COMMON if is_japanese else _RARE
    if ord(character) in _HALF_WIDTH_KANA:  # a single byte, so two stand against one of any other
        return math.sqrt(_FREQUENT) if encoding == "cp932" else _RARE
    if ord(character) in _SIGNS:
        return 3 * _FREQUENT
    if character in (_COMMON_HANGUL if is_korean else _COMMON_HAN):
        return 2 * _COMMON if is_korean else _COMMON
    standard, first, last = _FIRST_LEVEL[encoding]
    code = character.encode(standard, "ignore")
    if len(code) == 2 and first <= int.from_bytes(code) <= last:
        return _FREQUENT_HANGUL if is_korean else _FREQUENT
    return _RARE
