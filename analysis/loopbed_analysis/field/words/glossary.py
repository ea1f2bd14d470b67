"""The English for the words of other languages' headers, units and months.

German, Dutch, French, Spanish, Portuguese, Italian, Polish, Russian, Japanese and Chinese.
"""

from __future__ import annotations

import re
import unicodedata


def bare(text: str) -> str:
    """Without accents, which people often leave out."""
    if text.isascii():
        return text
    return unicodedata.normalize(
        "NFC", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text))
    )


def _by_word(table: dict[str, str]) -> dict[str, str]:
    return {bare(word): english for english, words in table.items() for word in words.split()}


UNIT_WORDS = _by_word({
    "seconds": "sekunden sek seconden secondes segundos seg secondi sekundy сек секунд секунды 秒",
    "minutes": "minuten minutos minuti minuty mn мин минут минуты 分 分钟",
    "hours": "stunden stunde std uren heures horas ore godziny godz ч час часы часов 小时",
    "days": "tage tagen dagen jours días giorni dni дни дней сут сутки 天 日数 天数",
    "weeks": "wochen weken semaines semanas settimane",
    "months": "monate maanden mois meses mesi",
    "years": "jahre jaren années ans años anni",
})  # fmt: skip
_NAMES = UNIT_WORDS | _by_word({
    "unit": "anlage maschine gerät einheit rechner installatie apparaat équipement appareil "
    "serveur hôte equipo máquina servidor unidad dispositivo equipamento macchina impianto maszyna "
    "urządzenie оборудование узел сервер устройство станок 設備 装置 機器 号機 ホスト サーバ "
    "サーバー 设备 主机 服务器 机器",
    "service": "dienst servicio serviço servizio usługa сервис サービス 服务",
    "serial": "serien série seriale シリアル 序列号",
    "number": "nummer numéro номер 番号 编号",
    "name": "naam nom nombre nome nazwa имя 名 名称",
    "start": "beginn anfang von aanvang begin van début inicio comienzo desde inizio początek od "
    "начало начала 開始 発生 开始 发生",
    "end": "ende eind einde tot fin término fim fine koniec окончание окончания конец 終了 结束",
    "to": "bis hasta até jusqu до",
    "between": "zwischen tussen entre tra между 間隔 间隔",
    "opened": "eröffnet erstellt gemeldet ouverture apertura abertura",
    "restored": "behoben gelöst hersteld rétablissement résolution resolución cierre clôture "
    "fechamento ripristino chiusura восстановления 復旧 恢复",
    "date": "datum fecha data дата 日付 日時 年月日 日 日期",
    "time": "zeit uhrzeit zeitpunkt zeitstempel tijd tijdstip heure temps horodatage hora tiempo "
    "tempo ora czas godzina время 時刻 時間 时间",
    "duration": "dauer duur durée duración duração durata trwania длительность продолжительность "
    "期間 时长 持续",
    "life": "lebens levens vie vida vita наработка 寿命",
    "operating": "betrieb lauf bedrijf fonctionnement funcionamiento operación operação "
    "funzionamento pracy работы 稼働 運転 使用 运行",
    "age": "alter leeftijd edad idade età wiek возраст",
    "failure": "ausfall störung fehler defekt storing panne défaillance falla fallo avería falha "
    "guasto awaria awarii отказ отказа 故障 障害 失效",
    "failures": "ausfälle pannes défaillances fallas fallos falhas guasti отказы 故障数",
    "failed": "ausgefallen défaillant falló falhou",
    "down": "stillstand stilstand arrêt parada paro fermo przestoju простой простоя 停止 停机",
    "repair": "reparatur instandsetzung reparatie réparation reparación reparo riparazione naprawy "
    "ремонта 修理 维修",
    "censored": "zensiert censuré censurado censurato 打ち切り 打切り 删失",
    "status": "zustand toestand statut état estado situação stato stan статус состояние 状態 "
    "ステータス 状态",
    "event": "ereignis événement evento событие イベント 事件",
    "count": "anzahl menge stück aantal quantité effectif cantidad quantidade quantità liczba "
    "ilość количество 台数 個数 数量",
    "installed": "einbau inbetriebnahme instalación instalação installazione установки 設置 安装",
    "removed": "ausbau dépose retiro remoção rimozione 撤去",
    "cause": "ursache grund oorzaak causa motivo motif przyczyna причина 原因",
    "notes": "bemerkung beschreibung kommentar opmerking commentaire descripción observaciones "
    "descrição descrizione opis описание 備考 内容 备注 描述",
})  # fmt: skip
_ARTICLE = re.compile("de[lsr]?|della|d[iaou]?|l[ae]?|el|zum")
#: Alone, these are as likely to be short for something English.
_UNSURE = frozenset({"std", "paro", "mn", "seg", "ans"})
_PART = "|".join(sorted((w for w in _NAMES if len(w) > 3 or not w.isascii()), key=len)[::-1])
_COMPOUND = re.compile(f"(?:(?:{_PART})s?)+")
_MONTHS = (
    "january januar januari janvier enero janeiro gennaio",
    "february februar februari février febrero fevereiro febbraio",
    "march märz mrz maart mrt mars marzo março",
    "april avril abril aprile",
    "may mai mei mayo maio maggio",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august augustus août agosto",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dezembro dicembre",
)


def in_english(words: list[str]) -> list[str]:
    """A name's words, in lower case. Compounds are taken apart, if all their parts are known."""
    if len(words) == 1 and words[0] in _UNSURE:
        return words
    found: list[str] = []
    for word in map(bare, words):
        parts = re.findall(_PART, word) if _COMPOUND.fullmatch(word) else []
        found += [_NAMES.get(part, part) for part in (parts if len(parts) > 1 else [word])]
    if found == words:
        return words
    text = " ".join(word for word in found if not _ARTICLE.fullmatch(word))
    # A Störungsdauer is a time down, and a durée de vie a life.
    text = re.sub(r"\bfailure duration|\bduration failure", "down time", text)
    return re.sub(r"\b(life duration|(?:duration|time) life)\b", "life", text).split()


def month_number(name: str) -> int:
    """Of a month's name, or its first letters. Raises ValueError if it is not of just one."""
    [number] = {
        number
        for number, names in enumerate(_MONTHS, 1)
        if any(each.startswith(bare(name)) for each in bare(names).split())
    }
    return number
